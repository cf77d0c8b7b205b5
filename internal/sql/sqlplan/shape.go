package sqlplan

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// appendShape writes the key under which a plan is cached. It leaves out ids, members and the names of tags, which are parameters of the statement.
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

// readsEntity reports whether any of the parts belongs to the entity that a reference points at.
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

// locator finds the same node in any parts of a plan's shape. A plan is reused for later needs, so it holds locators and no parts.
type locator func(root *facts.Parts) *facts.Parts

// cursor is a node of the parts that are being planned, with its locator.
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

// field moves to a field. Unlike Parts.Field, it returns what is listed for the field even if All is set.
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
