package filesource

import (
	"context"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// version is one content of the file, parsed with one schema.
type version struct {
	Content
	schema *schema.Schema
	err    error
	ids    func() map[types.EntityType][]types.String // sorted
}

func newVersion(s *schema.Schema, name string, data []byte) *version {
	v := &version{schema: s}
	v.Content, v.err = Parse(s, name, data)
	v.ids = sync.OnceValue(v.sortIDs)
	return v
}

func (v *version) sortIDs() map[types.EntityType][]types.String {
	byType := map[types.EntityType][]types.String{}
	for uid := range v.Entities {
		byType[uid.Type] = append(byType[uid.Type], uid.ID)
	}
	for _, ids := range byType {
		slices.Sort(ids)
	}
	return byType
}

func (v *version) fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, len(query.Needs))
	for i, need := range query.Needs {
		if found[i] = v.Entities[need.UID]; found[i] == nil {
			found[i] = v.misnamed.Absent(query, need.UID)
		}
	}
	return found, nil
}

func (v *version) list(listing facts.Listing) []types.String {
	ids := v.ids()[listing.Type]
	if listing.After != nil {
		at, found := slices.BinarySearch(ids, *listing.After)
		if found {
			at++
		}
		ids = ids[at:]
	}
	return slices.Clone(ids[:min(len(ids), listing.Limit)])
}
