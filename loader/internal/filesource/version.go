package filesource

import (
	"context"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// reading is one content of the file, read with one schema.
type reading struct {
	Content
	schema *schema.Schema
	err    error
	ids    func() map[types.EntityType][]types.String // sorted
}

func newReading(s *schema.Schema, name string, data []byte) *reading {
	r := &reading{schema: s}
	r.Content, r.err = Parse(s, name, data)
	r.ids = sync.OnceValue(r.sortIDs)
	return r
}

func (r *reading) sortIDs() map[types.EntityType][]types.String {
	byType := map[types.EntityType][]types.String{}
	for uid := range r.Entities {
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
		if found[i] = r.Entities[need.UID]; found[i] == nil {
			found[i] = r.misnamed.Absent(query, need.UID)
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
