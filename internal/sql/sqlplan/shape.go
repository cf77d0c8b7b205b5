package sqlplan

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// appendShape writes all that a plan depends on. Ids, members and the names of tags are parameters, and are left out.
func appendShape(dst []byte, want *facts.Parts) []byte {
	dst = appendFlags(dst, want.All, want.AnyMember, want.Parents, len(want.Members) > 0,
		want.Later.Probe, len(want.Tags) > 0, want.AllTags != nil, want.Later.Tag != nil)
	dst = binary.AppendUvarint(dst, uint64(len(want.Fields)))
	for _, field := range want.Fields {
		dst = appendShape(appendName(dst, field.Name), field.Parts)
	}
	routes := distinctRoutes(want.Later.MembersAt)
	dst = binary.AppendUvarint(dst, uint64(len(routes)))
	for _, route := range routes {
		dst = binary.AppendUvarint(appendName(dst, route.From.Type), uint64(len(route.Attrs)))
		for _, name := range route.Attrs {
			dst = appendName(dst, name)
		}
	}
	if readsTags(want) {
		dst = appendShape(dst, behindTags(want))
	}
	return dst
}

func appendFlags(dst []byte, flags ...bool) []byte {
	var bits byte
	for i, set := range flags {
		if set {
			bits |= 1 << i
		}
	}
	return append(dst, bits)
}

func appendName[S ~string](dst []byte, name S) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(name))), name...)
}

// distinctRoutes returns one of each group of paths that differ only in the id they start from.
func distinctRoutes(paths []facts.Path) []facts.Path {
	var routes []facts.Path
	for _, path := range paths {
		if !slices.ContainsFunc(routes, func(route facts.Path) bool { return sameRoute(route, path) }) {
			routes = append(routes, path)
		}
	}
	return routes
}

func sameRoute(a, b facts.Path) bool {
	return a.From.Type == b.From.Type && slices.Equal(a.Attrs, b.Attrs)
}

func readsTags(want *facts.Parts) bool {
	return len(want.Tags) > 0 || want.AllTags != nil || want.Later.Tag != nil
}

// readsEntity reports whether a want asks anything of the entity that a reference points at.
func readsEntity(want *facts.Parts) bool {
	return len(want.Fields) > 0 || want.Parents || readsTags(want)
}

// behindTags returns what is read behind any tag.
func behindTags(want *facts.Parts) *facts.Parts {
	union := facts.Union(cmp.Or(want.AllTags, facts.Presence), cmp.Or(want.Later.Tag, facts.Presence))
	for _, tag := range want.Tags {
		union.Add(tag.Parts)
	}
	return union
}

// locator finds one place in any want of a plan's shape. Plans outlive wants, so they hold locators instead.
type locator func(root *facts.Parts) *facts.Parts

// cursor is a place in the want that is being planned.
type cursor struct {
	*facts.Parts
	locate locator
}

func rootOf(want *facts.Parts) cursor {
	return cursor{want, func(root *facts.Parts) *facts.Parts { return root }}
}

func (c cursor) into(step locator) cursor {
	outer := c.locate
	return cursor{step(c.Parts), func(root *facts.Parts) *facts.Parts { return step(outer(root)) }}
}

// field is the place of a listed field. Unlike Want.Field, it sees what is listed beneath a want for All.
func (c cursor) field(name types.String) cursor {
	return c.into(func(want *facts.Parts) *facts.Parts {
		for _, field := range want.Fields {
			if field.Name == name {
				return field.Parts
			}
		}
		return facts.Presence
	})
}
