package facts

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// Decode reads one entity in Cedar's JSON. Given the entity's uid, known returns the parts that the JSON covers.
// Only a missing or bad uid is an error: everything else that is wrong becomes a Fault.
func Decode(s *schema.Schema, node *jsontree.Node, known func(types.EntityUID) *Parts) (*Entity, error) {
	if !node.Is(jsontree.Object) {
		return nil, fmt.Errorf("expected an entity, got %s", node.Kind)
	}
	uid, err := cedarjson.UID(node.Get("uid"))
	if err != nil {
		return nil, fmt.Errorf(`"uid": %w`, err)
	}
	// A misspelt or forgotten key would otherwise read as "no parents", and switch off a forbid.
	if err := node.Only("uid", "attrs", "parents", "tags"); err != nil && lacksAKey(node) {
		return Broken(s, uid, cmp.Or(misspeltKey(node), err.Error())), nil // The other entities are still usable.
	}
	attrs, tags, parents := node.Get("attrs"), node.Get("tags"), node.Get("parents")
	switch {
	case !attrs.Is(jsontree.Object):
		return Broken(s, uid, `"attrs" must be an object; write {} for none`), nil
	case !parents.Is(jsontree.Array):
		return Broken(s, uid, `"parents" must be an array; write [] for none`), nil
	case tags != nil && !tags.Is(jsontree.Object):
		return Broken(s, uid, `"tags" must be an object, or left out`), nil
	}
	draft := Entity{UID: uid, Known: known(uid)}
	declared := s.Entity(uid.Type)
	if declared == nil {
		declared = &schema.Entity{}
	}
	draft.Attrs = draft.decodeRecord(InAttrs, attrs, declared.Attrs.Field)
	if tags != nil {
		draft.Tags = draft.decodeRecord(InTags, tags, func(types.String) *schema.Type { return declared.Tags })
	}
	for i := range parents.Items {
		parent, err := cedarjson.UID(&parents.Items[i])
		if err != nil {
			draft.Faults = append(draft.Faults, Fault{Section: InParents, Cause: err.Error()})
			break
		}
		draft.Parents = append(draft.Parents, parent)
	}
	draft.checkKeys(node)
	return Found(s, draft), nil
}

// lacksAKey reports whether "attrs" or "parents" is missing, or "tags" is missing and another key looks like it.
func lacksAKey(entity *jsontree.Node) bool {
	likeTags := func(item jsontree.Node) bool { return meantKey(item.Key) == "tags" }
	return entity.Get("attrs") == nil || entity.Get("parents") == nil ||
		entity.Get("tags") == nil && slices.ContainsFunc(entity.Items, likeTags)
}

// AllKnown is what to pass as Decode's known argument when the entities are complete.
func AllKnown(types.EntityUID) *Parts { return WholeEntity }

func (e *Entity) decodeRecord(section Section, node *jsontree.Node, typeOf func(types.String) *schema.Type) types.Record {
	if len(node.Items) == 0 {
		return types.Record{}
	}
	fields := make(types.RecordMap, len(node.Items))
	for i := range node.Items {
		name := types.String(node.Items[i].Key)
		value, err := cedarjson.Value(&node.Items[i], typeOf(name))
		if mismatch, bad := errors.AsType[schema.Mismatch](err); bad {
			e.Faults = append(e.Faults, Fault{Section: section, Path: slices.Insert(mismatch.Path, 0, name), Cause: mismatch.Cause})
			continue
		}
		fields[name] = value
	}
	return types.NewRecord(fields)
}

// Same reports whether two entities hold the same data.
func Same(a, b *Entity) bool {
	return a.UID == b.UID && a.Exists == b.Exists && a.Attrs.Equal(b.Attrs) && a.Tags.Equal(b.Tags) &&
		slices.Equal(a.Parents, b.Parents) && slices.Equal(a.faultyParts(), b.faultyParts())
}

func (e *Entity) faultyParts() []string {
	parts := make([]string, len(e.Faults))
	for i, fault := range e.Faults {
		parts[i] = fmt.Sprint(fault.Section, fault.Path, fault.Mismatch)
	}
	slices.Sort(parts)
	return parts
}

// ListedTwice is the cause given for an entity that is listed twice with different data.
const ListedTwice = "it is listed twice with different data"

// DecodeAll reads an array of complete entities, as a file or a request holds them. An entity may be listed twice
// with the same data. Differing duplicates are errors, and so is any fault that is not a mismatch.
// The function where gives the position of an item, for those errors.
func DecodeAll(s *schema.Schema, array *jsontree.Node, where func(index int) string) ([]*Entity, error) {
	if !array.Is(jsontree.Array) {
		return nil, fmt.Errorf("expected an array of entities, got %s", array.Kind)
	}
	const mostErrors = 20
	var problems []error
	entities := make([]*Entity, 0, len(array.Items))
	seen := make(map[types.EntityUID]*Entity, len(array.Items))
	for i := 0; i < len(array.Items) && len(problems) < mostErrors; i++ {
		entity, err := Decode(s, &array.Items[i], AllKnown)
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", where(i), err))
			continue
		}
		for _, fault := range entity.Faults {
			if !fault.Mismatch {
				problems = append(problems, fmt.Errorf("%s: %s", where(i), fault.Describe(entity.UID)))
			}
		}
		if earlier := seen[entity.UID]; earlier == nil {
			seen[entity.UID] = entity
			entities = append(entities, entity)
		} else if !Same(earlier, entity) {
			problems = append(problems, fmt.Errorf("%s: entity %.200s: %s", where(i), entity.UID, ListedTwice))
		}
	}
	return entities, errors.Join(problems...)
}
