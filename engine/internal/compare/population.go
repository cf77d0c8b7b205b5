package compare

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/impact"
)

const batchSize = 500

// group is some of the principals, or some of the resources, of a request type.
type group struct {
	stored bool           // all that the source holds
	ids    []types.String // otherwise
	// withoutRow says that the ids have no row, although their type has data.
	withoutRow bool
}

// population divides the principals or the resources that have to be examined into groups that do not overlap.
func (x *examination) population(ctx context.Context, role int) ([]group, error) {
	name := x.types[role]
	if role == principal && !x.options.Principal.IsZero() {
		return []group{{ids: []types.String{x.options.Principal.ID}}}, nil
	}
	if ids, only := x.onlyIDs(role); only {
		counted, absent, err := x.splitByExistence(ctx, name, ids, !x.isBare(name))
		return []group{{ids: counted}, {ids: absent, withoutRow: true}}, err
	}
	if ids := x.enumerated(name); ids != nil {
		return []group{{ids: ids}}, nil
	}
	named, err := x.namedIDs(ctx, role)
	if err != nil {
		return nil, err
	}
	lists := x.lister(name) != nil
	existing, absent, err := x.splitByExistence(ctx, name, named, lists || !x.isBare(name))
	if err != nil {
		return nil, err
	}
	groups := []group{{ids: existing}, {ids: absent, withoutRow: !x.isBare(name)}}
	if lists {
		groups[0] = group{stored: true}
		if x.hasRows[role], err = x.holdsAny(ctx, name); err != nil {
			return nil, err
		}
	} else if !x.isBare(name) {
		x.gap("no source can list the entities of type `%s`%s", name, [2]string{"; name one as the principal", ""}[role])
	}
	if x.isBare(name) || lists && !x.hasRows[role] {
		groups = append(groups, group{ids: []types.String{impact.AnyID}, withoutRow: true})
	}
	return groups, nil
}

// sideOf returns the bundle with whose schema to read a type.
func (c *comparison) sideOf(name types.EntityType) int {
	if c.Bundles[after].Schema().Entity(name) == nil {
		return before
	}
	return after
}

// isBare reports whether a type has no data in one of the schemas, so that its entities need no row.
func (c *comparison) isBare(name types.EntityType) bool {
	return slices.ContainsFunc(c.declarations(name), (*schema.Entity).Bare)
}

func (c *comparison) declarations(name types.EntityType) []*schema.Entity {
	both := []*schema.Entity{c.Bundles[before].Schema().Entity(name), c.Bundles[after].Schema().Entity(name)}
	return slices.DeleteFunc(both, func(declared *schema.Entity) bool { return declared == nil })
}

// enumerated returns the ids that the schemas list, or nil if one of them allows any id.
func (c *comparison) enumerated(name types.EntityType) (ids []types.String) {
	for _, declared := range c.declarations(name) {
		if declared.Enum == nil {
			return nil
		}
		ids = append(ids, declared.Enum...)
	}
	return sortedSet(ids)
}

func (c *comparison) lister(name types.EntityType) facts.Lister {
	return facts.FindLister(c.Sources[c.sideOf(name)], name)
}

func (c *comparison) listPage(ctx context.Context, name types.EntityType, last *types.String, limit int) ([]types.String, error) {
	ids, err := c.lister(name).ListIDs(ctx, facts.Listing{Schema: c.Bundles[c.sideOf(name)].Schema(), Type: name, After: last, Limit: limit, WarnOnly: !c.Strict})
	if err != nil {
		return nil, fmt.Errorf("listing `%s`: %w", name, err)
	}
	return ids, nil
}

func (c *comparison) idsOf(ctx context.Context, name types.EntityType, g group) ([]types.String, error) {
	const pageSize = 100_000
	if !g.stored {
		return g.ids, nil
	}
	if ids, listed := c.ids[name]; listed {
		return ids, nil
	}
	var ids []types.String
	for last := (*types.String)(nil); ; last = &ids[len(ids)-1] {
		page, err := c.listPage(ctx, name, last, pageSize)
		if err != nil {
			return nil, err
		}
		if ids = append(ids, page...); len(page) < pageSize {
			c.ids[name] = ids
			return ids, nil
		}
	}
}

// splitByExistence takes all the ids to exist unless it matters.
func (c *comparison) splitByExistence(ctx context.Context, name types.EntityType, ids []types.String, matters bool) (existing, absent []types.String, err error) {
	if !matters {
		return ids, nil, nil
	}
	exists := map[types.String]bool{}
	err = c.fetch(ctx, c.sideOf(name), name, ids, facts.Presence, func(entity *facts.Entity) { exists[entity.UID.ID] = entity.Exists })
	for _, id := range ids {
		if exists[id] {
			existing = append(existing, id)
		} else {
			absent = append(absent, id)
		}
	}
	return existing, absent, err
}

func (c *comparison) fetch(ctx context.Context, side int, name types.EntityType, ids []types.String, parts *facts.Parts, visit func(*facts.Entity)) error {
	for batch := range slices.Chunk(ids, batchSize) {
		query := &facts.Query{Schema: c.Bundles[side].Schema(), Strict: c.Strict}
		for _, id := range batch {
			query.Needs = append(query.Needs, facts.Need{UID: types.NewEntityUID(name, id), Parts: parts})
		}
		found, err := adapt.Fetch(ctx, c.Sources[side], query)
		if err != nil {
			return fmt.Errorf("loading entities: %w", err)
		}
		for _, entity := range found {
			if entity.UID.Type == name {
				visit(entity)
			}
		}
	}
	return nil
}

func sortedSet[T cmp.Ordered](items []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(items)))
}
