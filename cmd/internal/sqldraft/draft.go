// Package sqldraft drafts a shingle.yaml from a Cedar schema and a database's catalogue. Start at Write.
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
	text         strings.Builder
	dialect      sqldialect.Dialect
	schema       *schema.Schema
	tables       []*sqldialect.Table
	keyParts     map[*sqldialect.Column]KeyPart
	entityTables map[types.EntityType]*entityTable
	taken        map[*sqldialect.Table]bool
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
		entityTables: map[types.EntityType]*entityTable{}, taken: map[*sqldialect.Table]bool{},
	}
	entities := filter(in.Schema.Entities(), func(entity *schema.Entity) bool { return !entity.Bare() })
	d.findEntityTables(entities)
	d.findBareTypeTables()
	dsn := "${DATABASE_URL}"
	if in.DSN != "" {
		dsn = yamlText(in.DSN)
	}
	fmt.Fprintf(&d.text, header, yamlText(in.SchemaPath), yamlText(in.PoliciesPath), in.Dialect.Kind(), dsn)
	if in.Pooler {
		d.text.WriteString("    pooler: true\n")
	}
	d.text.WriteString("    entities:\n")
	// A join table that an attribute uses is no longer a candidate for parents, so attributes are mapped first.
	attrs := map[*schema.Entity][]string{}
	for _, entity := range entities {
		if owner := d.entityTables[entity.Name]; owner != nil && d.whyNoID(owner.table) == "" {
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

// findBareTypeTables finds the tables of the types without attributes, tags or parents. Such a type needs no mapping,
// but knowing its table shows which foreign keys refer to it.
func (d *drafter) findBareTypeTables() {
	for _, entity := range filter(d.schema.Entities(), (*schema.Entity).Bare) {
		for _, table := range d.freeTables() {
			if id := d.idOf(table); id != nil && stem(table.Name.Name) == stem(entity.Name) {
				d.entityTables[entity.Name], d.taken[table] = &entityTable{table: table, id: id}, true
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
		return []string{d.unresolved(yamlText(entity.Name), why)}
	}
	owner := d.entityTables[entity.Name]
	if owner == nil {
		return []string{d.unresolved(yamlText(entity.Name), "no one table with a one-column key has its name or its attributes")}
	}
	lines := []string{d.guess("table: "+yamlText(owner.table.Name.String()), owner.guess), "id: " + yamlText(owner.id.Name)}
	if where := d.softDelete(owner.table); where != "" {
		lines = append(lines, d.guess("where: "+yamlText(where), "the other rows seem to be deleted"))
	}
	if len(attrs) > 0 {
		lines = append(lines, block("attrs", attrs)...)
	}
	if entity.Tags != nil {
		lines = append(lines, d.tags(owner, entity.Tags))
	}
	return block(yamlText(entity.Name), append(lines, d.parents(owner, entity.Parents)...))
}

// fields maps the fields of a record, whose columns have names that begin with prefix.
func (d *drafter) fields(owner *entityTable, prefix string, record *schema.Type) []string {
	var lines []string
	for _, name := range record.Names {
		lines = append(lines, d.attribute(owner, yamlText(name), prefix+string(name), record.Field(name))...)
	}
	return lines
}

func (d *drafter) attribute(owner *entityTable, key, name string, t *schema.Type) []string {
	if column := columnFor(owner.table, name, t); column != nil {
		if why := d.whyNoLocation(owner, location{column: column}, t); why != "" {
			return []string{d.unresolved(key, why)}
		}
		return []string{key + ": " + yamlText(column.Name)}
	}
	var locations []location
	var byName bool
	switch {
	case t.Is(schema.Record) && hasPrefixed(owner.table, name):
		return block(key, block("fields", d.fields(owner, name+"_", t)))
	case t.Is(schema.Set):
		locations, byName = d.setLocations(owner, name, t.Elem)
	case t.Is(schema.Reference):
		locations = d.columnsTo(owner, t.Entity)
	}
	if len(locations) != 1 {
		return []string{d.unresolved(key, d.whyNoChoice(locations, "found no column or join table for this "+t.String()))}
	}
	d.taken[locations[0].table] = true
	if why := d.whyNoLocation(owner, locations[0], t); why != "" {
		return []string{d.unresolved(key, why)}
	}
	line := key + ": { " + d.keys(locations[0]) + " }"
	if !byName {
		line = d.guess(line, "nothing else links the two tables")
	}
	return []string{line}
}

func hasPrefixed(table *sqldialect.Table, name string) bool {
	return len(filter(table.Columns, func(column *sqldialect.Column) bool { return strings.HasPrefix(stem(column.Name), stem(name)) })) > 0
}

func (d *drafter) tags(owner *entityTable, t *schema.Type) string {
	if column := columnFor(owner.table, "tags", &schema.Type{Kind: schema.Record}); column != nil {
		return "tags: " + yamlText(column.Name)
	}
	locations, keys := d.tagLocations(owner, t)
	if len(locations) != 1 {
		return d.unresolved("tags", d.whyNoChoice(locations, "found no JSON column or table of tags; if there are none, write `tags: { none: true }`"))
	}
	d.taken[locations[0].table] = true
	if why := d.whyNoLocation(owner, locations[0], t); why != "" {
		return d.unresolved("tags", why)
	}
	return "tags: { " + d.keys(locations[0]) + ", key: " + yamlText(keys[0].Name) + " }"
}

// parents maps every type of parent, or none. If one type were left out, a forbid on those parents would never apply.
func (d *drafter) parents(owner *entityTable, parents []types.EntityType) []string {
	var found, unmapped []string
	for _, parent := range parents {
		locations := d.parentLocations(owner, parent)
		var why string
		if len(locations) == 1 {
			why = d.whyNoLocation(owner, locations[0], &schema.Type{Kind: schema.Reference, Entity: parent})
		} else {
			why = cmp.Or(d.whyNoIDOfType(parent), d.whyNoChoice(locations, "found no column or join table for them"))
		}
		if why == "" {
			found = append(found, fmt.Sprintf("- { type: %s, %s }", yamlText(parent), d.keys(locations[0])))
		} else {
			unmapped = append(unmapped, d.unresolved("parents of type "+yamlText(parent), why))
		}
	}
	if len(found) == 0 {
		return unmapped
	}
	lines := block("parents", found)
	if len(unmapped) == 0 {
		lines[0] = d.guess(lines[0], "these decide `in`")
		return lines
	}
	for _, line := range lines {
		unmapped = append(unmapped, "# "+line)
	}
	return unmapped
}
