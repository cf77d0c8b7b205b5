package rounds

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// keptOutOf returns a need that names no value of the claims, which may be nil. Caches store what was asked, so for
// `resource.invited.contains(principal.email)` it asks for the whole set, and for a tag that a claim names, for all tags.
func (c *Claims) keptOutOf(want *facts.Parts) *facts.Parts {
	if c == nil || len(c.values) == 0 {
		return want
	}
	if slices.ContainsFunc(want.Members, c.holdsPartOf) {
		return facts.WholeValue
	}
	wider := *want
	wider.Fields, wider.Tags = c.keptOutOfEach(want.Fields), c.keptOutOfEach(want.Tags)
	if slices.ContainsFunc(want.Tags, func(tag facts.Field) bool { return c.holdsPartOf(tag.Name) }) {
		wider.Tags, wider.AllTags = nil, facts.Presence
	}
	return &wider
}

func (c *Claims) keptOutOfEach(fields []facts.Field) []facts.Field {
	fields = slices.Clone(fields)
	for i := range fields {
		fields[i].Parts = c.keptOutOf(fields[i].Parts)
	}
	return fields
}

func (c *Claims) holdsPartOf(value types.Value) bool {
	return slices.ContainsFunc(appendLeaves(nil, value), func(leaf types.Value) bool { return slices.ContainsFunc(c.values, leaf.Equal) })
}

// appendLeaves appends what a value holds, at any depth, that is no set, record or boolean.
func appendLeaves(dst []types.Value, value types.Value) []types.Value {
	switch value := value.(type) {
	case types.Boolean:
	case types.Set:
		for member := range value.All() {
			dst = appendLeaves(dst, member)
		}
	case types.Record:
		for field := range value.Values() {
			dst = appendLeaves(dst, field)
		}
	default:
		dst = append(dst, value)
	}
	return dst
}
