// Package sqldraft drafts a configuration from a schema and a database's catalogue.
//
// What it cannot work out stays unmapped, so that a policy that needs it is refused rather than misjudged.
package sqldraft

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Input is what a draft is made from.
type Input struct {
	Dialect  sqldialect.Dialect
	Schema   *schema.Schema
	Tables   []*sqldialect.Table
	KeyParts map[*sqldialect.Column]KeyPart
	Pooler   bool
	// These are written as they are. An empty DSN becomes ${DATABASE_URL}.
	SchemaPath, PoliciesPath, DSN string
}

// Draft is the text of a shingle.yaml, and how many of its comments ask for attention.
type Draft struct {
	Text                string
	Guessed, Unresolved int
}

type drafter struct {
	Draft
	text     strings.Builder
	dialect  sqldialect.Dialect
	schema   *schema.Schema
	tables   []*sqldialect.Table
	keyParts map[*sqldialect.Column]KeyPart
	homes    map[types.EntityType]*home
	taken    map[*sqldialect.Table]bool
}

const header = `schema: %s
policies: %s

# Deny when a forbid cannot be checked, as when the user's row is missing. Cedar's own rule skips that forbid.
forbid_errors: deny

sources:
  app:
    kind: %s
    dsn: %s
`

// Write drafts a configuration.
func Write(in Input) Draft {
	d := &drafter{
		dialect: in.Dialect, schema: in.Schema, tables: in.Tables, keyParts: in.KeyParts,
		homes: map[types.EntityType]*home{}, taken: map[*sqldialect.Table]bool{},
	}
	entities := keep(in.Schema.Entities(), func(entity *schema.Entity) bool { return !entity.Bare() })
	d.placeTypes(entities)
	d.placeBareTypes()
	dsn := "${DATABASE_URL}"
	if in.DSN != "" {
		dsn = scalar(in.DSN)
	}
	fmt.Fprintf(&d.text, header, scalar(in.SchemaPath), scalar(in.PoliciesPath), in.Dialect.Kind(), dsn)
	if in.Pooler {
		d.text.WriteString("    pooler: true\n")
	}
	d.text.WriteString("    entities:\n")
	// A join table that an attribute has claimed is no longer a candidate for parents, so attributes go first.
	attrs := map[*schema.Entity][]string{}
	for _, entity := range entities {
		if owner := d.homes[entity.Name]; owner != nil && d.whyNoID(owner.table) == "" {
			attrs[entity] = d.fields(owner, "", entity.Attrs)
		}
	}
	for _, entity := range entities {
		for _, line := range d.entity(entity, attrs[entity]) {
			d.text.WriteString("      " + line + "\n")
		}
	}
	d.Text = d.text.String()
	return d.Draft
}

// placeBareTypes finds the tables of the types that need no mapping, because other tables refer to them.
func (d *drafter) placeBareTypes() {
	for _, entity := range keep(d.schema.Entities(), (*schema.Entity).Bare) {
		for _, table := range d.freeTables() {
			if id := d.idOf(table); id != nil && stem(table.Name.Name) == stem(entity.Name) {
				d.homes[entity.Name], d.taken[table] = &home{table: table, id: id}, true
			}
		}
	}
}

func (d *drafter) guess(line, why string) string {
	if why == "" {
		return line
	}
	d.Guessed++
	return line + " # CHECK: " + why
}

func (d *drafter) unresolved(key, why string) string {
	d.Unresolved++
	return "# UNRESOLVED " + key + ": " + why
}

func block(key string, lines []string) []string {
	indented := []string{key + ":"}
	for _, line := range lines {
		indented = append(indented, "  "+line)
	}
	return indented
}

func (d *drafter) entity(entity *schema.Entity, attrs []string) []string {
	if why := d.whyNoIDOfType(entity.Name); why != "" {
		return []string{d.unresolved(scalar(entity.Name), why)}
	}
	owner := d.homes[entity.Name]
	if owner == nil {
		return []string{d.unresolved(scalar(entity.Name), "no one table with a one-column key has its name or its attributes")}
	}
	lines := []string{d.guess("table: "+scalar(owner.table.Name.String()), owner.guess), "id: " + scalar(owner.id.Name)}
	if where := d.softDelete(owner.table); where != "" {
		lines = append(lines, d.guess("where: "+scalar(where), "the other rows seem to be deleted"))
	}
	if len(attrs) > 0 {
		lines = append(lines, block("attrs", attrs)...)
	}
	if entity.Tags != nil {
		lines = append(lines, d.tags(owner, entity.Tags))
	}
	return block(scalar(entity.Name), append(lines, d.parents(owner, entity.Parents)...))
}

// fields maps the fields of a record, whose columns have names that begin with prefix.
func (d *drafter) fields(owner *home, prefix string, record *schema.Type) []string {
	var lines []string
	for _, name := range record.Names {
		lines = append(lines, d.attribute(owner, scalar(name), prefix+string(name), record.Field(name))...)
	}
	return lines
}

func (d *drafter) attribute(owner *home, key, name string, t *schema.Type) []string {
	if column := named(owner.table, name, t); column != nil {
		if why := d.whyNoPlace(owner, place{column: column}, t); why != "" {
			return []string{d.unresolved(key, why)}
		}
		return []string{key + ": " + scalar(column.Name)}
	}
	var places []place
	var byName bool
	switch {
	case t.Is(schema.Record) && hasPrefixed(owner.table, name):
		return block(key, block("fields", d.fields(owner, name+"_", t)))
	case t.Is(schema.Set):
		places, byName = d.setPlaces(owner, name, t.Elem)
	case t.Is(schema.Reference):
		places = d.columnsTo(owner, t.Entity)
	}
	if len(places) != 1 {
		return []string{d.unresolved(key, d.choice(places, "found no column or join table for this "+t.String()))}
	}
	d.taken[places[0].table] = true
	if why := d.whyNoPlace(owner, places[0], t); why != "" {
		return []string{d.unresolved(key, why)}
	}
	line := key + ": { " + d.keys(places[0]) + " }"
	if !byName {
		line = d.guess(line, "nothing else links the two tables")
	}
	return []string{line}
}

func hasPrefixed(table *sqldialect.Table, name string) bool {
	return len(keep(table.Columns, func(column *sqldialect.Column) bool { return strings.HasPrefix(stem(column.Name), stem(name)) })) > 0
}

func (d *drafter) tags(owner *home, t *schema.Type) string {
	if column := named(owner.table, "tags", &schema.Type{Kind: schema.Record}); column != nil {
		return "tags: " + scalar(column.Name)
	}
	places, keys := d.tagPlaces(owner, t)
	if len(places) != 1 {
		return d.unresolved("tags", d.choice(places, "found no JSON column or table of tags; if there are none, write `tags: { none: true }`"))
	}
	d.taken[places[0].table] = true
	if why := d.whyNoPlace(owner, places[0], t); why != "" {
		return d.unresolved("tags", why)
	}
	return "tags: { " + d.keys(places[0]) + ", key: " + scalar(keys[0].Name) + " }"
}

// parents maps all of them or none: with one source missing, a forbid on those parents would never apply.
func (d *drafter) parents(owner *home, parents []types.EntityType) []string {
	var found, open []string
	for _, parent := range parents {
		places := d.parentPlaces(owner, parent)
		var why string
		if len(places) == 1 {
			why = d.whyNoPlace(owner, places[0], &schema.Type{Kind: schema.Reference, Entity: parent})
		} else {
			why = cmp.Or(d.whyNoIDOfType(parent), d.choice(places, "found no column or join table for them"))
		}
		if why == "" {
			found = append(found, fmt.Sprintf("- { type: %s, %s }", scalar(parent), d.keys(places[0])))
		} else {
			open = append(open, d.unresolved("parents of type "+scalar(parent), why))
		}
	}
	if len(found) == 0 {
		return open
	}
	lines := block("parents", found)
	if len(open) == 0 {
		lines[0] = d.guess(lines[0], "these decide `in`")
		return lines
	}
	for _, line := range lines {
		open = append(open, "# "+line)
	}
	return open
}
