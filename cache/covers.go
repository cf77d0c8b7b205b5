package cache

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// covers reports whether a asks for all that b does. It may wrongly say no, which only costs a separate load.
func covers(a, b *facts.Parts) bool {
	switch {
	case b == nil || a == b:
		return true
	case a == nil, b.All && !a.All, b.AnyMember && !a.AnyMember, b.Parents && !a.Parents:
		return false
	}
	return includes(a.Members, b.Members) && includes(a.Ancestors, b.Ancestors) && covers(a.AllTags, b.AllTags) &&
		coversFields(a.Field, b.Fields) && coversFields(a.Tag, b.Tags)
}

func coversFields(asked func(types.String) *facts.Parts, fields []facts.Field) bool {
	return !slices.ContainsFunc(fields, func(field facts.Field) bool { return !covers(asked(field.Name), field.Parts) })
}

func includes[T types.Value](have, values []T) bool {
	return !slices.ContainsFunc(values, func(value T) bool {
		return !slices.ContainsFunc(have, func(other T) bool { return value.Equal(other) })
	})
}
