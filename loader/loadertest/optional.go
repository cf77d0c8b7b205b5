package loadertest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/loader"
)

const unusedName = "no such name"

type partChecks struct {
	*checker
	loader loader.PartLoader
}

func (c partChecks) all(ctx context.Context) {
	var mixed []loader.Need
	for i, uid := range c.sample() {
		needs := needsOf(c.want[uid])
		for _, need := range needs {
			c.load(ctx, need)
		}
		mixed = append(mixed, needs[i%len(needs)])
	}
	for _, uid := range c.absent {
		mixed = append(mixed, loader.Need{UID: uid, Parents: true})
	}
	c.load(ctx, mixed...)
	c.load(ctx)
	checkFailsWhenCancelled(ctx, c.checker, "LoadParts", func(ctx context.Context) ([]types.Entity, error) { return c.loader.LoadParts(ctx, mixed) })
}

// needsOf asks for each part of an entity alone.
func needsOf(entity types.Entity) []loader.Need {
	uid, unused := entity.UID, []types.String{unusedName}
	needs := []loader.Need{
		{UID: uid}, {UID: uid, Parents: true}, {UID: uid, AllAttrs: true}, {UID: uid, AllTags: true}, {UID: uid, Tags: unused},
	}
	for _, name := range slices.Sorted(entity.Tags.Keys()) {
		needs = append(needs, loader.Need{UID: uid, Tags: []types.String{name}})
	}
	for _, name := range slices.Sorted(entity.Attributes.Keys()) {
		needs = append(needs, loader.Need{UID: uid, Attrs: []types.String{name}})
		value, _ := entity.Attributes.Get(name)
		if set, is := value.(types.Set); is {
			members := set.Slice()
			for _, probes := range [][]types.Value{nil, members[:min(len(members), 1)], members} {
				needs = append(needs, loader.Need{UID: uid, Attrs: []types.String{name}, Probes: map[types.String][]types.Value{name: probes}})
			}
		}
	}
	return needs
}

func (c partChecks) load(ctx context.Context, needs ...loader.Need) {
	got, err := safely(ctx, func() ([]types.Entity, error) { return c.loader.LoadParts(ctx, slices.Clone(needs)) })
	if err != nil {
		c.failf("a call for %d entities failed: %v", len(needs), err)
		return
	}
	byUID := make(map[types.EntityUID]loader.Need, len(needs))
	for _, need := range needs {
		byUID[need.UID] = need
	}
	c.compare(slices.Collect(maps.Keys(byUID)), got, func(got, want types.Entity) string { return partsDiffer(byUID[got.UID], got, want) })
}

func partsDiffer(need loader.Need, got, want types.Entity) string {
	if need.AllAttrs {
		need.Attrs = slices.AppendSeq(slices.Sorted(want.Attributes.Keys()), got.Attributes.Keys())
	}
	if need.AllTags {
		need.Tags = slices.AppendSeq(slices.Sorted(want.Tags.Keys()), got.Tags.Keys())
	}
	for _, name := range need.Attrs {
		value, _ := got.Attributes.Get(name)
		expected, _ := want.Attributes.Get(name)
		if probes, probed := need.Probes[name]; !sameValue(value, expected) && (!probed || !answersProbes(value, expected, probes)) {
			return fmt.Sprintf("attribute %q is %.300s, want %.300s", string(name), describe(value), describe(expected))
		}
	}
	for _, name := range need.Tags {
		value, _ := got.Tags.Get(name)
		if expected, _ := want.Tags.Get(name); !sameValue(value, expected) {
			return fmt.Sprintf("tag %q is %.300s, want %.300s", string(name), describe(value), describe(expected))
		}
	}
	if need.Parents {
		return parentsDiffer(got, want)
	}
	return ""
}

// answersProbes reports whether value is a subset of the expected set, and has every probed member that the expected set has.
func answersProbes(value, expected types.Value, probes []types.Value) bool {
	part, isSet := value.(types.Set)
	whole, _ := expected.(types.Set)
	return isSet &&
		!slices.ContainsFunc(part.Slice(), func(member types.Value) bool { return !whole.Contains(member) }) &&
		!slices.ContainsFunc(probes, func(member types.Value) bool { return whole.Contains(member) && !part.Contains(member) })
}

func sameValue(a, b types.Value) bool {
	return a == nil && b == nil || a != nil && b != nil && a.Equal(b)
}

func describe(value types.Value) string {
	if value == nil {
		return "absent"
	}
	return string(value.MarshalCedar())
}

type listChecks struct {
	*checker
	lister loader.Lister
}

func (c listChecks) all(ctx context.Context) {
	for _, name := range c.types {
		first := func(ctx context.Context) ([]types.String, error) { return c.lister.List(ctx, name, nil, 1) }
		if _, err := safely(ctx, func() ([]types.String, error) { return first(ctx) }); errors.Is(err, errors.ErrUnsupported) {
			continue
		}
		checkFailsWhenCancelled(ctx, c.checker, "List", first)
		var ids []types.String
		for _, uid := range c.present {
			if uid.Type == name {
				ids = append(ids, uid.ID)
			}
		}
		for _, limit := range []int{1 + len(ids)/20, len(ids) + 1} {
			c.walk(ctx, name, ids, limit)
		}
		// A cursor's entity may have been deleted since, so after need not be an existing id.
		for _, after := range []types.String{"", ids[0] + " ", ids[len(ids)/2], "~"} {
			c.page(ctx, name, ids, &after, 2)
		}
	}
}

func (c listChecks) walk(ctx context.Context, name types.EntityType, ids []types.String, limit int) {
	for page := c.page(ctx, name, ids, nil, limit); len(page) > 0; {
		page = c.page(ctx, name, ids, &page[len(page)-1], limit)
	}
}

// page checks one page, and returns it if it is right.
func (c listChecks) page(ctx context.Context, name types.EntityType, ids []types.String, after *types.String, limit int) []types.String {
	where := fmt.Sprintf("the first %d ids of %s", limit, name)
	if after != nil {
		where += fmt.Sprintf(" after %.80q", string(*after))
		ids = slices.DeleteFunc(slices.Clone(ids), func(id types.String) bool { return id <= *after })
	}
	ids = ids[:min(len(ids), limit)]
	got, err := safely(ctx, func() ([]types.String, error) { return c.lister.List(ctx, name, after, limit) })
	switch {
	case err != nil:
		c.failf("%s: %v", where, err)
	case len(got) > len(ids) || len(got) == 0 && len(ids) > 0 || !slices.Equal(got, ids[:len(got)]):
		c.failf("%s are %.300s, want %.300s", where, fmt.Sprintf("%q", got), fmt.Sprintf("%q", ids))
	default:
		defer clear(got) // If the lister kept it, a later page shows that.
		return slices.Clone(got)
	}
	return nil
}
