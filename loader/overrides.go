package loader

import (
	"context"
	"errors"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/inheritance"
)

// dataSource is an EntityDataSource, with a record of which of its methods may be used in place of others.
//
// Shingle saves work by calling HasAttr in place of Attr, say. But if a user's type embeds a data source and overrides
// only Attr, the inherited HasAttr knows nothing of the change. So an inherited method never stands in for an overridden one.
type dataSource struct {
	EntityDataSource
	hasAttr, hasTag hasFunc
	parents         ParentSource // nil if there is no Parents method, or if it would bypass an overridden In
	// mustCallExists says that an answer from another method does not show that the entity exists.
	mustCallExists bool
}

type (
	hasFunc func(context.Context, types.EntityUID, types.String) (bool, error)
	getFunc func(context.Context, types.EntityUID, types.String) (types.Value, error)
)

func honourOverrides(data EntityDataSource) *dataSource {
	d := &dataSource{EntityDataSource: data, hasAttr: data.HasAttr, hasTag: data.HasTag}
	if inheritance.Overrides(data, "Attr", "HasAttr") {
		d.hasAttr = getFunc(data.Attr).has
	}
	if inheritance.Overrides(data, "Tag", "HasTag") {
		d.hasTag = getFunc(data.Tag).has
	}
	if !inheritance.Overrides(data, "In", "Parents") {
		d.parents, _ = data.(ParentSource)
	}
	// If Exists is overridden and one of these is not, that one may give values for an entity that Exists denies.
	d.mustCallExists = slices.ContainsFunc([]string{"Attr", "Tag", "In"}, func(inherited string) bool {
		return inheritance.Overrides(data, "Exists", inherited)
	})
	return d
}

func (get getFunc) has(ctx context.Context, uid types.EntityUID, name types.String) (bool, error) {
	_, err := get(ctx, uid, name)
	if errors.Is(err, ErrMissing) && !errors.Is(err, ErrUnknownEntity) {
		return false, nil
	}
	return err == nil, err
}
