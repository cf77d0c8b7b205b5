package loader

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/entity/inheritance"
)

// AsDataSource makes a loader an [EntityDataSource] that is also a [ParentSource] and a [TagSource].
// It caches nothing: each question loads the entity, and In loads one level of ancestors at a time.
func AsDataSource(l SimpleEntityLoader) EntityDataSource {
	if parts, is := l.(PartLoader); is && inheritance.Overrides(l, "LoadParts", "Load") {
		return loaderAsDataSource{allParts{parts}}
	}
	return loaderAsDataSource{l}
}

// allParts loads whole entities through LoadParts.
type allParts struct{ parts PartLoader }

func (a allParts) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	needs := make([]Need, len(uids))
	for i, uid := range uids {
		needs[i] = Need{UID: uid, AllAttrs: true, AllTags: true, Parents: true}
	}
	return a.parts.LoadParts(ctx, needs)
}

// loaderAsDataSource answers each question by loading the whole entity.
type loaderAsDataSource struct{ loader SimpleEntityLoader }

// load returns those of the entities that exist, each once.
func (l loaderAsDataSource) load(ctx context.Context, uids ...types.EntityUID) (types.EntityMap, error) {
	entities, err := l.loader.Load(ctx, slices.Clone(uids))
	if errors.Is(err, ErrUnknownEntity) || errors.Is(err, ErrMissing) {
		return nil, errors.New(err.Error()) // Any error from Load is a failure, so it must not match those two.
	}
	if err != nil {
		return nil, err
	}
	found := make(types.EntityMap, len(uids))
	asked := types.NewEntityUIDSet(uids...)
	for _, entity := range entities {
		if earlier, twice := found[entity.UID]; twice && !earlier.Equal(entity) {
			return nil, fmt.Errorf("entity %.200s: %s", entity.UID, facts.ListedTwice)
		}
		if asked.Contains(entity.UID) {
			found[entity.UID] = entity
		}
	}
	return found, ctx.Err()
}

func (l loaderAsDataSource) entity(ctx context.Context, uid types.EntityUID) (types.Entity, error) {
	found, err := l.load(ctx, uid)
	if err != nil {
		return types.Entity{}, err
	}
	entity, exists := found[uid]
	if !exists {
		return types.Entity{}, ErrUnknownEntity
	}
	return entity, nil
}

func (l loaderAsDataSource) Exists(ctx context.Context, uid types.EntityUID) (bool, error) {
	found, err := l.load(ctx, uid)
	return err == nil && len(found) > 0, err
}

func (l loaderAsDataSource) Attr(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error) {
	entity, err := l.entity(ctx, uid)
	if err != nil {
		return nil, err
	}
	return fieldOf(entity.Attributes, name)
}

func (l loaderAsDataSource) Tag(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error) {
	entity, err := l.entity(ctx, uid)
	if err != nil {
		return nil, err
	}
	return fieldOf(entity.Tags, name)
}

func fieldOf(record types.Record, name types.String) (types.Value, error) {
	if value, has := record.Get(name); has {
		return value, nil
	}
	return nil, ErrMissing
}

func (l loaderAsDataSource) HasAttr(ctx context.Context, uid types.EntityUID, name types.String) (bool, error) {
	entity, err := l.entity(ctx, uid)
	_, has := entity.Attributes.Get(name)
	return has, err
}

func (l loaderAsDataSource) HasTag(ctx context.Context, uid types.EntityUID, name types.String) (bool, error) {
	entity, err := l.entity(ctx, uid)
	_, has := entity.Tags.Get(name)
	return has, err
}

func (l loaderAsDataSource) Parents(ctx context.Context, uid types.EntityUID) ([]types.EntityUID, error) {
	entity, err := l.entity(ctx, uid)
	return slices.SortedFunc(entity.Parents.All(), schema.CompareUIDs), err
}

func (l loaderAsDataSource) TagNames(ctx context.Context, uid types.EntityUID) ([]types.String, error) {
	entity, err := l.entity(ctx, uid)
	return slices.Sorted(entity.Tags.Keys()), err
}

func (l loaderAsDataSource) In(ctx context.Context, uid, ancestor types.EntityUID) (bool, error) {
	entity, err := l.entity(ctx, uid)
	if err != nil || uid == ancestor {
		return err == nil, err
	}
	seen := map[types.EntityUID]bool{uid: true}
	for level := (types.EntityMap{uid: entity}); ; {
		var next []types.EntityUID
		for _, entity := range level {
			for parent := range entity.Parents.All() {
				if !seen[parent] {
					seen[parent], next = true, append(next, parent)
				}
			}
		}
		if seen[ancestor] || len(next) == 0 {
			return seen[ancestor], nil
		}
		if level, err = l.load(ctx, next...); err != nil {
			return false, err
		}
	}
}
