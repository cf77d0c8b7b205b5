package loader

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/loader/internal/filesource"
	"github.com/shingle-authz/shingle/policy"
)

// Memory is a loader over a map, which must not change while a call is running.
// An entity's UID may be left out, since its key gives it. A cedar-go EntityMap converts to a Memory.
type Memory map[types.EntityUID]types.Entity

// ParseEntities reads an array of entities in Cedar's JSON, as [OpenFile] would. The name is for error messages.
// It refuses data under a name that is almost right, such as a type without its namespace,
// if a Memory would make that data look absent.
func ParseEntities(name string, data []byte, s *policy.Schema) (Memory, error) {
	if s == nil {
		return nil, errNoSchema
	}
	internal := (*schema.Schema)(s)
	content, err := filesource.Parse(internal, name, data)
	if err != nil {
		return nil, err
	}
	if err := content.HiddenNearMiss(internal); err != nil {
		return nil, err
	}
	memory := make(Memory, len(content.Entities))
	for uid, entity := range content.Entities {
		memory[uid] = entity.Cedar()
	}
	return memory, nil
}

// Load implements [SimpleEntityLoader].
func (m Memory) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entities := make([]types.Entity, 0, len(uids))
	for _, uid := range uids {
		entity, exists := m[uid]
		if !exists {
			continue
		}
		if entity.UID != uid && !entity.UID.IsZero() {
			return nil, fmt.Errorf("entity %.200s is stored under the key %.200s", entity.UID, uid)
		}
		entity.UID = uid
		entities = append(entities, entity)
	}
	return entities, nil
}

// List implements [Lister]. Each call scans the whole map.
func (m Memory) List(ctx context.Context, entityType types.EntityType, after *types.String, limit int) ([]types.String, error) {
	if err := ctx.Err(); err != nil || limit <= 0 {
		return nil, err
	}
	var ids []types.String
	keepLeast := func() {
		slices.Sort(ids)
		ids = ids[:min(len(ids), limit)]
	}
	for uid := range m {
		if uid.Type != entityType || after != nil && uid.ID <= *after {
			continue
		}
		if ids = append(ids, uid.ID); len(ids)/2 > limit {
			keepLeast()
		}
	}
	keepLeast()
	return ids, nil
}
