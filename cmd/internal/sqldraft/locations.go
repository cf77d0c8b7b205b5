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

// place is where a value may lie: in a column of the entity's row, or if table is set, of a join table.
type place struct {
	table        *sqldialect.Table
	from, column *sqldialect.Column
}

// keys writes a place as keys of the mapping.
func (d *drafter) keys(p place) string {
	if p.table == nil {
		return "column: " + scalar(p.column.Name)
	}
	keys := fmt.Sprintf("table: %s, from: %s, value: %s", scalar(p.table.Name.String()), scalar(p.from.Name), scalar(p.column.Name))
	if where := d.softDelete(p.table); where != "" {
		keys += ", where: " + scalar(where)
	}
	return keys
}

// choice explains why none of the places was taken.
func (d *drafter) choice(places []place, otherwise string) string {
	if len(places) == 0 {
		return otherwise
	}
	var options []string
	for _, p := range places {
		options = append(options, "{ "+d.keys(p)+" }")
	}
	return "it could be " + strings.Join(options, " or ")
}

// named returns the column that has an attribute's name, or nearly, and can hold its type.
func named(table *sqldialect.Table, name string, t *schema.Type) *sqldialect.Column {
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

// joins lists the unclaimed tables that could give the entities of a home members of type t.
func (d *drafter) joins(owner *home, t *schema.Type) []place {
	var places []place
	for _, table := range d.freeTables() {
		for _, from := range d.pointers(table, owner) {
			values := d.pointers(table, d.homes[t.Entity])
			if d.homes[t.Entity] == nil {
				values = keep(table.Columns, func(column *sqldialect.Column) bool {
					return column != d.idOf(table) && column.References.Name == "" && !column.Array && sqlmap.Fits(column, t)
				})
			}
			for _, value := range values {
				if value != from {
					places = append(places, place{table, from, value})
				}
			}
		}
	}
	return places
}

// setPlaces narrows the joins to those whose table or column is named after the attribute, if any is.
func (d *drafter) setPlaces(owner *home, name string, member *schema.Type) (places []place, byName bool) {
	places = d.joins(owner, member)
	for _, matches := range []func(place) bool{
		func(p place) bool { return strings.HasSuffix(stem(p.table.Name.Name), stem(name)) },
		func(p place) bool { return strings.TrimSuffix(stem(p.column.Name), "id") == stem(name) },
	} {
		if narrowed := keep(places, matches); len(narrowed) > 0 {
			places, byName = narrowed, true
		}
	}
	if !byName && !member.Is(schema.Reference) {
		return nil, false // Any table with a text column would do.
	}
	return places, byName
}

func (d *drafter) columnsTo(owner *home, target types.EntityType) []place {
	var places []place
	for _, column := range d.pointers(owner.table, d.homes[target]) {
		places = append(places, place{column: column})
	}
	return places
}

func (d *drafter) parentPlaces(owner *home, parent types.EntityType) []place {
	places := slices.Concat(d.columnsTo(owner, parent), d.joins(owner, &schema.Type{Kind: schema.Reference, Entity: parent}))
	if d.homes[parent] == nil {
		return nil
	}
	if obvious := keep(places, func(p place) bool { return strings.HasPrefix(stem(p.column.Name), "parent") }); len(obvious) > 0 {
		return obvious
	}
	return places
}

// tagPlaces lists the tables of tags, each with the column of their names.
func (d *drafter) tagPlaces(owner *home, t *schema.Type) (places []place, keys []*sqldialect.Column) {
	for _, p := range d.joins(owner, t) {
		at := slices.IndexFunc(p.table.Columns, func(column *sqldialect.Column) bool {
			return slices.Contains([]string{"key", "name", "tag", "tagkey", "tagname"}, stem(column.Name))
		})
		if at >= 0 && p.table.Columns[at] != p.column && strings.HasSuffix(stem(p.table.Name.Name), "tag") {
			places, keys = append(places, p), append(keys, p.table.Columns[at])
		}
	}
	return places, keys
}
