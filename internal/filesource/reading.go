package filesource

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedarjson"
	"github.com/shingle-authz/shingle/internal/facts"
	"github.com/shingle-authz/shingle/internal/jsontree"
	"github.com/shingle-authz/shingle/internal/schema"
	"github.com/shingle-authz/shingle/internal/textfile"
)

// Parse reads the content of an entity file. The name is for messages.
func Parse(s *schema.Schema, name string, data []byte) (map[types.EntityUID]*facts.Entity, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	array, err := jsontree.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if !array.Is(jsontree.Array) {
		return nil, fmt.Errorf("%s: expected an array of entities, got %s", name, array.Kind)
	}
	lines := linesOf(text, array.Items)
	where := func(index int) string { return fmt.Sprintf("%s:%d", name, lines[index]) }
	entities, err := facts.DecodeAll(s, array, where)
	if err != nil {
		return nil, err
	}
	byUID := make(map[types.EntityUID]*facts.Entity, len(entities))
	for _, entity := range entities {
		byUID[entity.UID] = entity
	}
	locateDrift(entities, array.Items, where)
	return byUID, nil
}

func linesOf(text []byte, items []jsontree.Node) []int {
	lines := make([]int, len(items))
	line, offset := 1, 0
	for i := range items {
		line += bytes.Count(text[offset:items[i].End], []byte("\n"))
		lines[i], offset = line, items[i].End
	}
	return lines
}

// locateDrift adds the place to faults that are only reported later, when a request reads them.
// The entities are the items in order, less the repeated ones.
func locateDrift(entities []*facts.Entity, items []jsontree.Node, where func(int) string) {
	index := 0
	for _, entity := range entities {
		if len(entity.Faults) == 0 {
			continue
		}
		for !hasUID(&items[index], entity.UID) {
			index++
		}
		for i := range entity.Faults {
			entity.Faults[i].Cause += " (" + where(index) + ")"
		}
	}
}

func hasUID(item *jsontree.Node, uid types.EntityUID) bool {
	given, err := cedarjson.UID(item.Get("uid"))
	return err == nil && given == uid
}

// reading is one content of the file, read with one schema.
type reading struct {
	schema   *schema.Schema
	entities map[types.EntityUID]*facts.Entity
	err      error
	ids      func() map[types.EntityType][]types.String // sorted
}

func newReading(s *schema.Schema, name string, data []byte) *reading {
	r := &reading{schema: s}
	r.entities, r.err = Parse(s, name, data)
	r.ids = sync.OnceValue(r.sortIDs)
	return r
}

func (r *reading) sortIDs() map[types.EntityType][]types.String {
	byType := map[types.EntityType][]types.String{}
	for uid := range r.entities {
		byType[uid.Type] = append(byType[uid.Type], uid.ID)
	}
	for _, ids := range byType {
		slices.Sort(ids)
	}
	return byType
}

func (r *reading) fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, len(query.Needs))
	for i, need := range query.Needs {
		if found[i] = r.entities[need.UID]; found[i] == nil {
			found[i] = facts.Absent(query.Schema, need.UID)
		}
	}
	return found, nil
}

func (r *reading) list(listing facts.Listing) []types.String {
	ids := r.ids()[listing.Type]
	if listing.After != nil {
		at, found := slices.BinarySearch(ids, *listing.After)
		if found {
			at++
		}
		ids = ids[at:]
	}
	return slices.Clone(ids[:min(len(ids), listing.Limit)])
}
