package gen

import (
	"maps"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

func scalar(kind schema.Kind) *schema.Type { return &schema.Type{Kind: kind} }

func reference(name types.EntityType) *schema.Type {
	return &schema.Type{Kind: schema.Reference, Entity: name}
}

func setOf(t *schema.Type) *schema.Type { return &schema.Type{Kind: schema.Set, Elem: t} }

func recordOf(fields map[types.String]schema.Field) *schema.Type {
	return &schema.Type{Kind: schema.Record, Fields: fields, Names: slices.Sorted(maps.Keys(fields))}
}

func sameType(a, b *schema.Type) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Kind == b.Kind && a.Entity == b.Entity && sameType(a.Elem, b.Elem) &&
		maps.EqualFunc(a.Fields, b.Fields, func(x, y schema.Field) bool { return x.Optional == y.Optional && sameType(x.Type, y.Type) })
}

// hasLiteral is false for a record with an optional field: strict validation gives no literal that type.
func hasLiteral(t *schema.Type) bool {
	return !slices.ContainsFunc(t.Names, func(name types.String) bool { return t.Fields[name].Optional })
}

// member is an attribute of an entity type, or a field of a record that is stored in one.
type member struct {
	holder *schema.Type
	name   types.String
	schema.Field
}

var members = sync.OnceValue(func() []member {
	var all []member
	var collect func(holder, record *schema.Type)
	collect = func(holder, record *schema.Type) {
		for _, name := range record.Names {
			if field := record.Fields[name]; name != Secret {
				all = append(all, member{holder, name, field})
				collect(field.Type, field.Type)
			}
		}
	}
	for _, entity := range storedTypes() {
		collect(reference(entity.Name), entity.Attrs)
	}
	return all
})

func (d random) anyType() *schema.Type { return pick(d, members()...).Type }

func filter[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !keep(item) })
}
