package sqldraft

import (
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// entityTable is an entity type, with the table that has one row for each of its entities if one was found.
type entityTable struct {
	notes
	entity *schema.Entity
	table  *sqldialect.Table
	id     []*sqldialect.Column
	// names are the stems by which columns and values may name the type.
	names []string
	// known are the words of the type's name and of its table's.
	known phrase
}

// findEntityTables finds a table for each type, by the surest sign first.
// A type without attributes, tags or parents needs no mapping, but its table shows which columns refer to it.
func (d *drafter) findEntityTables() {
	for _, entity := range d.schema.Entities() {
		known := words(entity.Name)
		d.types[entity.Name] = &entityTable{entity: entity, names: []string{stem(entity.Name)}, known: slices.Concat(known, known.meaning(nil))}
	}
	d.assignTables("", func(e *entityTable, table *sqldialect.Table) bool {
		return stem(table.Name.Name) == e.names[0] || stem(table.Name.String()) == e.names[0]
	})
	d.assignTables("its name is short or long for the type's", func(e *entityTable, table *sqldialect.Table) bool {
		return words(table.Name.Name).meaning(nil).is(words(e.entity.Name).meaning(nil))
	})
	d.assignTables("its name ends in the type's", d.hasPrefixedName)
	d.assignTables("a foreign key that holds such a reference points at this table", d.isReferredTo)
	d.assignTables("it has a column for each required attribute", func(e *entityTable, table *sqldialect.Table) bool {
		return d.attributesIn(e, table) > 1
	})
}

// assignTables gives each type that has no table the one that fits, if there is just one.
func (d *drafter) assignTables(check string, fits func(*entityTable, *sqldialect.Table) bool) {
	for _, entity := range d.schema.Entities() {
		if e := d.types[entity.Name]; e.table == nil && entity.Enum == nil && d.chooseTable(e, fits) {
			d.typeOf[e.table] = e
			e.check(check)
			if name := words(e.table.Name.Name); len(name) > 1 && !words(entity.Name).has(name[0]) {
				d.prefixes = append(d.prefixes, name[0])
			}
		}
	}
}

// withSuggestedTable finds a table by signs that are too weak for other types to rely on, and so works on a copy.
func (d *drafter) withSuggestedTable(e entityTable) *entityTable {
	if d.chooseTable(&e, func(e *entityTable, table *sqldialect.Table) bool { return d.attributesIn(e, table) > 0 }) {
		e.doubt("no table has its name, and one column is too little to go by")
	} else if d.chooseTable(&e, func(*entityTable, *sqldialect.Table) bool { return len(d.tables) == len(d.typeOf)+1 }) {
		e.doubt("no table has its name, but only one is left")
	}
	return &e
}

func (d *drafter) chooseTable(e *entityTable, fits func(*entityTable, *sqldialect.Table) bool) bool {
	candidates := filter(d.tables, func(table *sqldialect.Table) bool {
		id, _ := d.idOf(table)
		return id != nil && d.typeOf[table] == nil && fits(e, table)
	})
	candidates = prefer(candidates, func(table *sqldialect.Table) bool { return table.Name.Schema == "" })
	candidates = prefer(candidates, func(table *sqldialect.Table) bool { return d.attributesIn(e, table) > 0 })
	if len(candidates) != 1 {
		return false
	}
	id, doubt := d.idOf(candidates[0])
	e.table, e.id = candidates[0], id
	e.names, e.known = appendNew(e.names, stem(e.table.Name.Name)), appendNew(e.known, words(e.table.Name.Name)...)
	e.doubt(doubt)
	return true
}

// prefer returns the items that are wanted, or all if none is.
func prefer[T any](items []T, wanted func(T) bool) []T {
	if some := filter(items, wanted); len(some) > 0 {
		return some
	}
	return items
}

// hasPrefixedName reports whether a table has the type's name after a prefix, as `auth_group` has.
// So has `auth_user_groups`, but it refers to the type and so is not its table.
func (d *drafter) hasPrefixedName(e *entityTable, table *sqldialect.Table) bool {
	parts := split(table.Name.Name)
	id, _ := d.idOf(table)
	refers := slices.ContainsFunc(table.Columns, func(column *sqldialect.Column) bool {
		return (stem(column.Name) == e.names[0]+"id" || stem(column.Name) == "uid" && !table.Unique(column.Name)) && !slices.Equal(id, []*sqldialect.Column{column})
	})
	for at := 1; at < len(parts) && !refers; at++ {
		if stem(strings.Join(parts[at:], "")) == e.names[0] {
			prefix := stem(strings.Join(parts[:at], ""))
			return !fillers.has(parts[at-1]) && (d.tablesNamed[prefix] == nil || d.attributesIn(e, table) > 0)
		}
	}
	return false
}

// isReferredTo reports whether a foreign key to the table is named after the type, or after an attribute that refers to it.
func (d *drafter) isReferredTo(e *entityTable, table *sqldialect.Table) bool {
	for _, keys := range d.foreignKeys {
		if slices.ContainsFunc(keys, func(key *foreignKey) bool {
			return key.to == table && referenceName(key.columns, key.targets).is(words(e.entity.Name))
		}) {
			return true
		}
	}
	for _, from := range d.types {
		for _, key := range d.foreignKeys[from.table] {
			for name, field := range from.entity.Attrs.Fields {
				if key.to == table && field.Type.Entity == e.entity.Name && referenceName(key.columns, key.targets).is(words(name)) {
					return true
				}
			}
		}
	}
	return false
}

// attributesIn counts the type's attributes that have a column in the table. It is 0 if a required one has none.
func (*drafter) attributesIn(e *entityTable, table *sqldialect.Table) int {
	matched := 0
	for name, field := range e.entity.Attrs.Fields {
		about := words(name).without(flagPrefixes)
		switch {
		case slices.ContainsFunc(table.Columns, func(column *sqldialect.Column) bool {
			return subject(column).without(idEndings).is(about.without(timeEndings)) && (sqlmap.Fits(column, field.Type) || field.Type.Is(schema.Bool))
		}):
			matched++
		case !field.Optional && !field.Type.Is(schema.Set) && !field.Type.Is(schema.Record):
			return 0
		}
	}
	return matched
}
