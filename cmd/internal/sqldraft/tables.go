package sqldraft

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// entityTable is the table that has one row for each entity of a type.
type entityTable struct {
	table *sqldialect.Table
	id    *sqldialect.Column
	guess string // why it was chosen, if not for its name
}

// findEntityTables finds a table for each type: by name, then by foreign keys, then by columns, then by elimination.
func (d *drafter) findEntityTables(entities []*schema.Entity) {
	assign := func(guess string, fits func(*schema.Entity, *sqldialect.Table) bool) {
		for _, entity := range entities {
			candidates := filter(d.freeTables(), func(table *sqldialect.Table) bool { return d.idOf(table) != nil && fits(entity, table) })
			if visible := filter(candidates, func(table *sqldialect.Table) bool { return table.Name.Schema == "" }); len(visible) > 0 {
				candidates = visible
			}
			if d.entityTables[entity.Name] == nil && len(candidates) == 1 {
				d.entityTables[entity.Name], d.taken[candidates[0]] = &entityTable{candidates[0], d.idOf(candidates[0]), guess}, true
			}
		}
	}
	assign("", func(entity *schema.Entity, table *sqldialect.Table) bool {
		return stem(entity.Name) == stem(table.Name.Name)
	})
	assign("a foreign key that holds such a reference points at this table", d.isReferredTo)
	assign("it has a column for each required attribute", d.hasAttributes)
	if len(filter(entities, func(entity *schema.Entity) bool { return d.entityTables[entity.Name] == nil })) == 1 {
		assign("it is the only table that is left", func(*schema.Entity, *sqldialect.Table) bool { return true })
	}
}

func (d *drafter) freeTables() []*sqldialect.Table {
	return filter(d.tables, func(table *sqldialect.Table) bool { return !d.taken[table] })
}

func (d *drafter) idOf(table *sqldialect.Table) *sqldialect.Column {
	for _, index := range table.Indexes {
		if index.Primary && len(index.Columns) == 1 {
			return table.Column(d.dialect, index.Columns[0])
		}
	}
	return table.Column(d.dialect, "id")
}

func (d *drafter) isReferredTo(entity *schema.Entity, table *sqldialect.Table) bool {
	for name, from := range d.entityTables {
		for attr, field := range d.schema.Entity(name).Attrs.Fields {
			if field.Type.Entity == entity.Name {
				if column := columnFor(from.table, string(attr), field.Type); column != nil && column.References == table.Name {
					return true
				}
			}
		}
	}
	return false
}

func (*drafter) hasAttributes(entity *schema.Entity, table *sqldialect.Table) bool {
	matched := 0
	for name, field := range entity.Attrs.Fields {
		switch {
		case columnFor(table, string(name), field.Type) != nil:
			matched++
		case !field.Optional && !field.Type.Is(schema.Set) && !field.Type.Is(schema.Record):
			return false
		}
	}
	return matched > 0
}

// referringColumns returns the columns of a table that refer to an entity's table, by a foreign key or else by their name.
func (d *drafter) referringColumns(table *sqldialect.Table, to *entityTable) []*sqldialect.Column {
	if to == nil {
		return nil
	}
	names := []string{stem(to.table.Name.Name) + "id"}
	for name, found := range d.entityTables {
		if found == to {
			names = append(names, stem(name)+"id")
		}
	}
	if table == to.table {
		names = append(names, "parentid", "parent")
	}
	return filter(table.Columns, func(column *sqldialect.Column) bool {
		if column.References.Name != "" {
			return column.References == to.table.Name
		}
		return column != to.id && slices.Contains(names, stem(column.Name))
	})
}

// softDelete returns the filter for a table that seems to keep its deleted rows, or "".
func (d *drafter) softDelete(table *sqldialect.Table) string {
	for _, column := range table.Columns {
		name := column.Name
		if name != strings.ToLower(name) || !plainName.MatchString(name) {
			name = d.dialect.Quote(name)
		}
		switch stem(column.Name) {
		case "deletedat", "deletedon":
			if column.Nullable {
				return name + " IS NULL"
			}
		case "deleted", "isdeleted":
			if column.Class == sqldialect.Bool || column.Class == sqldialect.Int && d.dialect != sqldialect.Postgres {
				return fmt.Sprintf("%s IS NOT TRUE", name)
			}
		}
	}
	return ""
}
