package sqldraft

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

const severalColumns = "keys of several columns are not supported yet"

// KeyPart is the column that one part of a foreign key of several columns points at.
type KeyPart struct {
	Table  sqldialect.TableName
	Column string // empty where SQLite leaves it implied
}

// KeyParts reads the foreign keys of several columns.
func KeyParts(ctx context.Context, db *sqldb.DB, tables []*sqldialect.Table) (map[*sqldialect.Column]KeyPart, error) {
	// Each query gives schema, table and column, first of the part and then of what it points at. A schema that is not needed is ''.
	query := map[sqldialect.Dialect]string{
		sqldialect.Postgres: `WITH named AS (
				SELECT attrelid, attnum, CASE WHEN pg_table_is_visible(c.oid) THEN '' ELSE nspname::text END AS schema, relname::text, attname::text
				FROM pg_attribute JOIN pg_class c ON c.oid = attrelid JOIN pg_namespace n ON n.oid = relnamespace WHERE NOT relispartition)
			SELECT a.schema, a.relname, a.attname, b.schema, b.relname, b.attname
			FROM pg_constraint CROSS JOIN unnest(conkey, confkey) AS part (source, target)
			JOIN named a ON (a.attrelid, a.attnum) = (conrelid, source) JOIN named b ON (b.attrelid, b.attnum) = (confrelid, target)
			WHERE contype = 'f' AND cardinality(conkey) > 1 ORDER BY conname`,
		sqldialect.MySQL: `SELECT '', table_name, column_name, IF(referenced_table_schema = DATABASE(), '', referenced_table_schema),
			referenced_table_name, referenced_column_name FROM information_schema.key_column_usage
			WHERE table_schema = DATABASE() AND referenced_table_name IS NOT NULL AND (table_name, constraint_name) IN (
				SELECT table_name, constraint_name FROM information_schema.key_column_usage WHERE table_schema = DATABASE() AND ordinal_position = 2)
			ORDER BY constraint_name`,
		sqldialect.SQLite: `SELECT '', t.name, k."from", '', k."table", k."to" FROM sqlite_master t, pragma_foreign_key_list(t.name) k
			WHERE t.type = 'table' AND k.id IN (SELECT id FROM pragma_foreign_key_list(t.name) WHERE seq = 1)`,
	}[db.Dialect()]
	rows, err := sqldb.Query(ctx, db, query)
	if err != nil {
		return nil, fmt.Errorf("reading the foreign keys: %w", err)
	}
	parts := map[*sqldialect.Column]KeyPart{}
	for _, row := range rows {
		if table := findTable(tables, sqldialect.TableName{Schema: row[0].Text, Name: row[1].Text}); table != nil {
			parts[table.Column(db.Dialect(), row[2].Text)] = KeyPart{sqldialect.TableName{Schema: row[3].Text, Name: row[4].Text}, row[5].Text}
		}
	}
	return parts, nil
}

func findTable(tables []*sqldialect.Table, name sqldialect.TableName) *sqldialect.Table {
	if at := slices.IndexFunc(tables, func(table *sqldialect.Table) bool { return table.Name == name }); at >= 0 {
		return tables[at]
	}
	return nil
}

// whyNoID says why no one column is known to tell a table's rows apart, or returns "".
func (d *drafter) whyNoID(table *sqldialect.Table) string {
	id := d.idOf(table)
	if id != nil && table.Unique(id.Name) {
		return ""
	}
	for _, index := range table.Indexes {
		if len(index.Columns) > 1 && index.Unique && (id == nil && index.Primary || id != nil && slices.Contains(index.Columns, id.Name)) {
			columns := make([]string, len(index.Columns))
			for i, name := range index.Columns {
				columns[i] = yamlText(name)
			}
			return fmt.Sprintf("the key of %s is (%s), and %s", yamlText(table.Name.String()), strings.Join(columns, ", "), severalColumns)
		}
	}
	if id == nil {
		return ""
	}
	return fmt.Sprintf("no unique index covers the column %s of %s by itself; map it only if no two rows can share a value there, since %s",
		yamlText(id.Name), yamlText(table.Name.String()), severalColumns)
}

// whyNoIDOfType is whyNoID for the table that was found for a type, or else for a table that has its name.
func (d *drafter) whyNoIDOfType(name types.EntityType) string {
	if found := d.entityTables[name]; found != nil {
		return d.whyNoID(found.table)
	}
	for _, table := range d.tables {
		if why := d.whyNoID(table); why != "" && stem(table.Name.Name) == stem(name) {
			return why
		}
	}
	return ""
}

// whyNoReference says why a column may not hold the whole id of a type's entities, or returns "".
func (d *drafter) whyNoReference(column *sqldialect.Column, target types.EntityType) string {
	if why := d.whyNoIDOfType(target); why != "" {
		return why
	}
	// MySQL lets a foreign key point at a column that is not unique.
	if table := findTable(d.tables, column.References); table != nil && d.entityTables[target] == nil {
		return d.whyNoID(table)
	}
	return d.whyOnlyKeyPart(column, d.entityTables[target])
}

// whyOnlyKeyPart explains that a column is only one part of a foreign key to the table, which may be nil, or returns "".
func (d *drafter) whyOnlyKeyPart(column *sqldialect.Column, to *entityTable) string {
	part, isPart := d.keyParts[column]
	// A column such as tenant_id is a part of many keys, but is still a whole reference to the table of tenants.
	if !isPart || column.References.Name != "" || to != nil && (to.table.Name != part.Table || to.id.Name == part.Column) {
		return ""
	}
	return fmt.Sprintf("%s is one part of a foreign key to %s, and %s", yamlText(column.Name), yamlText(part.Table.String()), severalColumns)
}

// whyNoLocation is whyNoReference for both columns of a location that holds values of type t.
func (d *drafter) whyNoLocation(owner *entityTable, at location, t *schema.Type) string {
	if why := d.whyOnlyKeyPart(at.from, owner); why != "" {
		return why
	}
	if t.Is(schema.Set) {
		t = t.Elem
	}
	if !t.Is(schema.Reference) {
		return ""
	}
	return d.whyNoReference(at.column, t.Entity)
}
