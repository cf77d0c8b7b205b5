package policytest

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
	"github.com/shingle-authz/shingle/loader"
)

// entitySet is one `entities` of a test file.
type entitySet struct {
	entities   loader.Memory
	mismatches []string // where they break the schema
	err        error
}

// entityFile returns the path that an `entities` names, if it is no list.
func entityFile(testFile string, entities *jsontree.Node) (path string, named bool) {
	switch {
	case !entities.Is(jsontree.String):
		return "", false
	case filepath.IsAbs(entities.Text):
		return entities.Text, true
	}
	return filepath.Join(filepath.Dir(testFile), entities.Text), true
}

func readEntityFile(s *schema.Schema, path string) entitySet {
	text, err := textfile.Read(path)
	if err != nil {
		return entitySet{err: err}
	}
	var f fragment
	if isJSON(path, text) {
		f.node, f.err = jsontree.Parse(text)
	} else if roots, err := yamlRoots(text); len(roots) == 1 {
		f = yamlFragment(roots[0])
	} else {
		f.err = cmp.Or(err, fmt.Errorf("expected one list of entities, got %d documents", len(roots)))
	}
	return readEntities(s, &f, path)
}

// readEntities starts each message with the place.
func readEntities(s *schema.Schema, f *fragment, place string) entitySet {
	if f.err != nil {
		return entitySet{err: fmt.Errorf("%s: %w", place, f.err)}
	}
	entities, err := facts.DecodeAll(s, f.node, func(i int) string { return fmt.Sprintf("item %d", i+1) })
	if err != nil {
		return entitySet{err: fmt.Errorf("%s: %w", place, err)}
	}
	set := entitySet{entities: loader.Memory{}}
	for _, entity := range entities {
		set.entities[entity.UID] = entity.Cedar()
		for _, cause := range mismatchesOf(s, entity) {
			set.mismatches = append(set.mismatches, place+": "+cause)
		}
	}
	return set
}

// mismatchesOf leaves out the required attributes that are missing, as they are in a slice. A case that reads one still fails.
func mismatchesOf(s *schema.Schema, entity *facts.Entity) []string {
	if err := s.CheckUID(entity.UID); err != nil {
		return []string{err.Error()}
	}
	var causes []string
	if action := s.Action(entity.UID); action != nil {
		for _, group := range entity.Parents {
			if !action.In(group) {
				causes = append(causes, fmt.Sprintf("entity %s: the schema does not make this action a member of %.200s", entity.UID, group))
			}
		}
		return causes
	}
	for _, fault := range entity.Faults {
		record, inRecord := map[facts.Section]types.Record{facts.InAttrs: entity.Attrs, facts.InTags: entity.Tags}[fault.Section]
		if !inRecord || fault.LeftOut || !isAbsent(record, fault.Path) {
			causes = append(causes, fault.Describe(entity.UID))
		}
	}
	slices.Sort(causes)
	return causes
}

func isAbsent(record types.Record, path []types.String) bool {
	value, present := record.Get(path[0])
	inner, isRecord := value.(types.Record)
	return !present || isRecord && len(path) > 1 && isAbsent(inner, path[1:])
}

// caseSource serves the entities of the case that is running, so that all cases can share one engine.
// Where two of its layers have an entity, the later one counts.
type caseSource struct{ layers []loader.Memory }

func (c *caseSource) Load(_ context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	var entities []types.Entity
	for _, uid := range uids {
		for _, layer := range slices.Backward(c.layers) {
			if entity, found := layer[uid]; found {
				entities = append(entities, entity)
				break
			}
		}
	}
	return entities, nil
}

func (c *caseSource) List(ctx context.Context, entityType types.EntityType, after *types.String, limit int) ([]types.String, error) {
	var all []types.String
	for _, layer := range c.layers {
		ids, err := layer.List(ctx, entityType, after, limit)
		if err != nil {
			return nil, err
		}
		all = append(all, ids...)
	}
	slices.Sort(all)
	all = slices.Compact(all)
	return all[:min(len(all), limit)], nil
}
