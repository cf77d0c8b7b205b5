package sqldraft

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// location is a column that may hold a value. If table is nil, the column is in the entity's own row.
// Otherwise it is in that join table, whose column from holds the entity's id.
type location struct {
	table        *sqldialect.Table
	from, column *sqldialect.Column
}

// keys writes a location as keys of the mapping.
func (d *drafter) keys(at location) string {
	if at.table == nil {
		return "column: " + yamlText(at.column.Name)
	}
	keys := fmt.Sprintf("table: %s, from: %s, value: %s", yamlText(at.table.Name.String()), yamlText(at.from.Name), yamlText(at.column.Name))
	if where := d.softDelete(at.table); where != "" {
		keys += ", where: " + yamlText(where)
	}
	return keys
}

// whyNoChoice explains why no location was chosen: there is none, or there are several.
func (d *drafter) whyNoChoice(locations []location, otherwise string) string {
	if len(locations) == 0 {
		return otherwise
	}
	var options []string
	for _, at := range locations {
		options = append(options, "{ "+d.keys(at)+" }")
	}
	return "it could be " + strings.Join(options, " or ")
}

// columnFor returns the column that has an attribute's name, or nearly, and can hold its type.
func columnFor(table *sqldialect.Table, name string, t *schema.Type) *sqldialect.Column {
	spellings := []string{name, "is_" + name, name + "_at", name + "_id", stem(name) + "_id"}
	if rest, isQuestion := strings.CutPrefix(name, "is"); isQuestion && t.Is(schema.Bool) {
		spellings = append(spellings, rest)
	}
	var near *sqldialect.Column
	for i, spelling := range spellings {
		for _, column := range table.Columns {
			wantsID := t.Is(schema.Reference) || t.Element().Is(schema.Reference)
			if stem(column.Name) != stem(spelling) || !sqlmap.Fits(column, t) || (i == 3 || i == 4) && !wantsID {
				continue
			}
			if column.Name == name {
				return column
			}
			near = cmp.Or(near, column)
		}
	}
	return near
}

// joins lists the ways in which a table that is not used yet could join the owner's entities to values of type t.
func (d *drafter) joins(owner *entityTable, t *schema.Type) []location {
	var locations []location
	for _, table := range d.freeTables() {
		for _, from := range d.referringColumns(table, owner) {
			values := d.referringColumns(table, d.entityTables[t.Entity])
			if d.entityTables[t.Entity] == nil {
				values = filter(table.Columns, func(column *sqldialect.Column) bool {
					return column != d.idOf(table) && column.References.Name == "" && !column.Array && sqlmap.Fits(column, t)
				})
			}
			for _, value := range values {
				if value != from {
					locations = append(locations, location{table, from, value})
				}
			}
		}
	}
	return locations
}

// setLocations narrows the joins to those whose table or column is named after the attribute, if any is.
func (d *drafter) setLocations(owner *entityTable, name string, member *schema.Type) (locations []location, byName bool) {
	locations = d.joins(owner, member)
	for _, matches := range []func(location) bool{
		func(at location) bool { return strings.HasSuffix(stem(at.table.Name.Name), stem(name)) },
		func(at location) bool { return strings.TrimSuffix(stem(at.column.Name), "id") == stem(name) },
	} {
		if narrowed := filter(locations, matches); len(narrowed) > 0 {
			locations, byName = narrowed, true
		}
	}
	if !byName && !member.Is(schema.Reference) {
		return nil, false // Any table with a text column would do.
	}
	return locations, byName
}

func (d *drafter) columnsTo(owner *entityTable, target types.EntityType) []location {
	var locations []location
	for _, column := range d.referringColumns(owner.table, d.entityTables[target]) {
		locations = append(locations, location{column: column})
	}
	return locations
}

func (d *drafter) parentLocations(owner *entityTable, parent types.EntityType) []location {
	locations := slices.Concat(d.columnsTo(owner, parent), d.joins(owner, &schema.Type{Kind: schema.Reference, Entity: parent}))
	if d.entityTables[parent] == nil {
		return nil
	}
	if obvious := filter(locations, func(at location) bool { return strings.HasPrefix(stem(at.column.Name), "parent") }); len(obvious) > 0 {
		return obvious
	}
	return locations
}

// tagLocations lists the tables of tags, each with the column of their names.
func (d *drafter) tagLocations(owner *entityTable, t *schema.Type) (locations []location, keys []*sqldialect.Column) {
	for _, at := range d.joins(owner, t) {
		key := slices.IndexFunc(at.table.Columns, func(column *sqldialect.Column) bool {
			return slices.Contains([]string{"key", "name", "tag", "tagkey", "tagname"}, stem(column.Name))
		})
		if key >= 0 && at.table.Columns[key] != at.column && strings.HasSuffix(stem(at.table.Name.Name), "tag") {
			locations, keys = append(locations, at), append(keys, at.table.Columns[key])
		}
	}
	return locations, keys
}
