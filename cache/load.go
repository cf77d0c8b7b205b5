package cache

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Load returns those of the entities that exist, from the nearest tier that holds them whole.
//
// Load has no schema, so its entries and the engine's are not interchangeable.
func (c *Cache) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	query := &facts.Query{Schema: c.noSchema}
	asked := make(map[types.EntityUID]bool, len(uids))
	for _, uid := range uids {
		if !asked[uid] {
			asked[uid] = true
			query.Needs = append(query.Needs, facts.Need{UID: uid, Parts: facts.WholeEntity})
		}
	}
	var from facts.Source = c
	if current, _ := c.Current(ctx, ""); c.skipped(ctx) || !current {
		from = facts.Uncached(c.wholeSource)
	}
	found, err := from.Fetch(ctx, query)
	if err != nil {
		return nil, err
	}
	var entities []types.Entity
	for _, entity := range found {
		if fault := entity.FaultIn(facts.Presence); fault != nil && !fault.Mismatch {
			return nil, errors.New(fault.Describe(entity.UID))
		}
		if entity.Exists && asked[entity.UID] {
			asked[entity.UID] = false
			entities = append(entities, entity.Cedar())
		}
	}
	return entities, nil
}
