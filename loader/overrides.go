package loader

import (
	"context"
	"errors"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/inheritance"
)

// dataSource is an EntityDataSource with the shortcuts that may be taken in asking it.
// A type that embeds a data source and replaces one method inherits the others, which know nothing of the change.
// So no inherited method stands in for a replaced one.
type dataSource struct {
	EntityDataSource
	hasAttr, hasTag presence
	parents         ParentSource // nil if only In can tell
	// asksExists says that an answer from another method does not show that the entity exists.
	asksExists bool
}

type (
	presence func(context.Context, types.EntityUID, types.String) (bool, error)
	getter   func(context.Context, types.EntityUID, types.String) (types.Value, error)
)

func honourOverrides(data EntityDataSource) *dataSource {
	d := &dataSource{EntityDataSource: data, hasAttr: data.HasAttr, hasTag: data.HasTag}
	if inheritance.Overrides(data, "Attr", "HasAttr") {
		d.hasAttr = getter(data.Attr).has
	}
	if inheritance.Overrides(data, "Tag", "HasTag") {
		d.hasTag = getter(data.Tag).has
	}
	if !inheritance.Overrides(data, "In", "Parents") {
		d.parents, _ = data.(ParentSource)
	}
	// The other methods are called only if they are replaced too, or if one of these is inherited.
	d.asksExists = slices.ContainsFunc([]string{"Attr", "Tag", "In"}, func(inherited string) bool {
		return inheritance.Overrides(data, "Exists", inherited)
	})
	return d
}

func (get getter) has(ctx context.Context, uid types.EntityUID, name types.String) (bool, error) {
	_, err := get(ctx, uid, name)
	if errors.Is(err, ErrMissing) && !errors.Is(err, ErrUnknownEntity) {
		return false, nil
	}
	return err == nil, err
}
