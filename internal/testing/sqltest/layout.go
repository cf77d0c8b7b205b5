package sqltest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// getter returns one value of an entity, or nil.
type getter func(types.Entity) types.Value

// entityLayout lays out one entity type. Its methods return pieces of the mapping.
type entityLayout struct {
	*Tables
	own   *table
	cells []func(types.Entity) any
}

var notInNames = regexp.MustCompile(`[^a-z0-9]+`)

func nameOf[S ~string](prefix string, name S) string {
	return prefix + "_" + notInNames.ReplaceAllString(strings.ToLower(string(name)), "_")
}

func (ts *Tables) where() string {
	return map[Layout]string{Relational: ", where: deleted = 0", Computed: ", since: starts, until: ends"}[ts.layout]
}

func (ts *Tables) key() string {
	if ts.layout == Computed {
		return "[k1, k2]"
	}
	return "id"
}

func (ts *Tables) mapEntity(entity *schema.Entity) string {
	l := &entityLayout{Tables: ts, own: &table{name: nameOf("t", entity.Name), of: entity.Name}}
	l.own.rows = func(entity types.Entity) [][]any {
		row := make([]any, len(l.cells))
		for i, cell := range l.cells {
			row[i] = cell(entity)
		}
		return [][]any{row}
	}
	ts.tables = append(ts.tables, l.own)
	attrs := l.fields("a", entity.Attrs, func(entity types.Entity) types.Value { return entity.Attributes })
	block := fmt.Sprintf("{table: %s, id: %s%s, attrs: %s", l.own.name, ts.key(), ts.where(), attrs)
	if entity.Tags != nil {
		block += ", tags: " + l.tags(entity.Tags)
	}
	var parents []string
	for _, parent := range entity.Parents {
		parents = append(parents, l.parents(parent))
	}
	return block + ", parents: [" + strings.Join(parents, ", ") + "]}"
}

func (l *entityLayout) fields(prefix string, record *schema.Type, get getter) string {
	var fields []string
	for _, name := range record.Names {
		field := func(entity types.Entity) types.Value {
			outer, _ := get(entity).(types.Record)
			value, _ := outer.Get(name)
			return value
		}
		fields = append(fields, fmt.Sprintf("%q: %s", string(name), l.value(nameOf(prefix, name), record.Fields[name], field)))
	}
	return "{" + strings.Join(fields, ", ") + "}"
}

func (l *entityLayout) value(name string, field schema.Field, get getter) string {
	switch t := field.Type; {
	case l.layout != Packed && t.Is(schema.Set) && !field.Optional:
		return "{" + l.members(name, t.Elem, get) + "}"
	case l.layout != Packed && t.Is(schema.Record) && (!field.Optional || showsPresence(t)):
		return "{fields: " + l.fields(name, t, get) + "}"
	case l.layout == Computed:
		return l.computedColumn(name, t, get)
	}
	return l.column(name, field.Type, get)
}

// showsPresence reports whether the record has a column that is NULL only if the whole record is absent.
func showsPresence(record *schema.Type) bool {
	return slices.ContainsFunc(record.Names, func(name types.String) bool {
		field := record.Fields[name]
		return !field.Optional && !field.Type.Is(schema.Set) && !field.Type.Is(schema.Record)
	})
}

func (l *entityLayout) column(name string, t *schema.Type, get getter) string {
	l.own.columns = append(l.own.columns, name+" "+l.columnType(t))
	l.cells = append(l.cells, func(entity types.Entity) any { return l.parameter(t, get(entity)) })
	return name
}

func (l *entityLayout) join(name string, rows func(types.Entity) [][]any, columns ...string) string {
	joined := &table{name: l.own.name + "_" + name, of: l.own.of, columns: columns, rows: rows}
	l.tables = append(l.tables, joined)
	return "table: " + joined.name + ", from: " + l.key() + ", value: v" + l.where()
}

func (l *entityLayout) members(name string, t *schema.Type, get getter) string {
	if l.layout == Computed {
		return l.joinedMembers(name, t, get)
	}
	return l.join(name, func(entity types.Entity) (rows [][]any) {
		set, _ := get(entity).(types.Set)
		for member := range set.All() {
			rows = append(rows, []any{l.parameter(t, member)})
		}
		return append(rows, []any{nil})
	}, "v "+l.columnType(t))
}

func (l *entityLayout) tags(t *schema.Type) string {
	if l.layout == Packed {
		return l.column("tags", &schema.Type{Kind: schema.Record}, func(entity types.Entity) types.Value { return entity.Tags })
	}
	key := map[Layout]string{Relational: "k", Computed: `{expr: "coalesce(k, k)"}`}[l.layout]
	return "{key: " + key + ", " + l.join("tags", func(entity types.Entity) (rows [][]any) {
		for name, value := range entity.Tags.All() {
			rows = append(rows, []any{string(name), l.parameter(t, value)})
		}
		return rows
	}, "k "+l.columnType(text), "v "+l.columnType(t)) + "}"
}

func (l *entityLayout) parents(name types.EntityType) string {
	t := &schema.Type{Kind: schema.Reference, Entity: name}
	get := func(entity types.Entity) types.Value {
		var parents []types.Value
		for parent := range entity.Parents.All() {
			if parent.Type == name {
				parents = append(parents, parent)
			}
		}
		return types.NewSet(parents...)
	}
	if l.layout == Packed && l.dialect == sqldialect.Postgres {
		return fmt.Sprintf("{type: %q, column: %s}", name, l.column(nameOf("in", name), &schema.Type{Kind: schema.Set, Elem: t}, get))
	}
	return fmt.Sprintf("{type: %q, %s}", name, l.members(nameOf("in", name), t, get))
}
