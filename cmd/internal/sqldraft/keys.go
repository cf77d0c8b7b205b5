package sqldraft

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// foreignKey pairs columns with the targets that they point at.
type foreignKey struct {
	columns, targets []*sqldialect.Column
	to               *sqldialect.Table // nil if the user cannot see it
}

// Each query gives a row for each column of a key, in order: the key's name, then schema, table and column,
// first of the column and then of its target. A schema that is not needed is empty.
var foreignKeyQueries = map[sqldialect.Dialect]string{
	sqldialect.Postgres: `WITH named AS (
			SELECT attrelid, attnum, CASE WHEN pg_table_is_visible(c.oid) THEN '' ELSE nspname::text END AS schema, relname::text, attname::text
			FROM pg_attribute JOIN pg_class c ON c.oid = attrelid JOIN pg_namespace n ON n.oid = relnamespace WHERE NOT relispartition)
		SELECT conname::text, a.schema, a.relname, a.attname, b.schema, b.relname, b.attname
		FROM pg_constraint CROSS JOIN unnest(conkey, confkey) WITH ORDINALITY AS part (source, target, place)
		JOIN named a ON (a.attrelid, a.attnum) = (conrelid, source) JOIN named b ON (b.attrelid, b.attnum) = (confrelid, target)
		WHERE contype = 'f' ORDER BY conrelid, conname, place`,
	sqldialect.MySQL: `SELECT constraint_name, '', table_name, column_name, IF(referenced_table_schema = DATABASE(), '', referenced_table_schema),
		referenced_table_name, referenced_column_name FROM information_schema.key_column_usage
		WHERE table_schema = DATABASE() AND referenced_table_name IS NOT NULL ORDER BY BINARY table_name, constraint_name, ordinal_position`,
	sqldialect.SQLite: `SELECT k.id, '', t.name, k."from", '', coalesce((SELECT name FROM sqlite_master WHERE name = k."table" COLLATE NOCASE), ''),
		coalesce(k."to", (SELECT name FROM pragma_table_info(k."table") WHERE pk = k.seq + 1))
		FROM sqlite_master t, pragma_foreign_key_list(t.name) k WHERE t.type = 'table' ORDER BY t.name, k.id, k.seq`,
}

func (d *drafter) readForeignKeys(ctx context.Context, db *sqldb.DB) error {
	rows, err := sqldb.Query(ctx, db, foreignKeyQueries[d.dialect])
	if err != nil {
		return fmt.Errorf("reading the foreign keys: %w", err)
	}
	byName := map[sqldialect.TableName]*sqldialect.Table{}
	for _, table := range d.tables {
		byName[table.Name] = table
	}
	var key *foreignKey
	for i, row := range rows {
		table := byName[sqldialect.TableName{Schema: row[1].Text, Name: row[2].Text}]
		if table == nil {
			continue
		}
		if i == 0 || !sqldb.EqualRows(row[:3], rows[i-1][:3]) {
			key = &foreignKey{to: byName[sqldialect.TableName{Schema: row[4].Text, Name: row[5].Text}]}
			d.foreignKeys[table] = append(d.foreignKeys[table], key)
		}
		column, target := table.Column(d.dialect, row[3].Text), (*sqldialect.Column)(nil)
		if key.to != nil {
			target = key.to.Column(d.dialect, row[6].Text)
		}
		if column == nil || target == nil {
			key.to = nil
		}
		key.columns, key.targets = append(key.columns, column), append(key.targets, target)
	}
	return nil
}

// columnsFor returns the key's columns that point at the targets, in their order, or nil if one is missing.
func (k *foreignKey) columnsFor(targets []*sqldialect.Column) []*sqldialect.Column {
	var columns []*sqldialect.Column
	for _, target := range targets {
		at := slices.Index(k.targets, target)
		if at < 0 {
			return nil
		}
		columns = append(columns, k.columns[at])
	}
	return columns
}

// idOf returns the columns that hold the id of a table's rows, or nil if there are none. It may doubt that they tell the rows apart.
func (d *drafter) idOf(table *sqldialect.Table) (id []*sqldialect.Column, doubt string) {
	column := table.Column(d.dialect, "id")
	var key []*sqldialect.Column
	for _, index := range table.Indexes {
		if index.Primary || key == nil && index.Unique && column != nil && slices.Contains(index.Columns, column.Name) {
			key = nil
			for _, name := range index.Columns {
				key = append(key, table.Column(d.dialect, name))
			}
		}
	}
	if len(key) != 1 && column != nil && table.Unique(column.Name) {
		return []*sqldialect.Column{column}, ""
	}
	// A table that is partitioned by date has the date in its key, and its ids do not.
	id = filter(key, func(part *sqldialect.Column) bool { return part != nil && part.Class != sqldialect.Time })
	switch {
	case len(id) > 0 && len(id) == len(key) && !table.Inherited:
		return id, ""
	case len(id) == 0 && column == nil:
		return nil, ""
	case len(id) == 0:
		id = []*sqldialect.Column{column}
	}
	return id, fmt.Sprintf("no unique index covers %s of %s alone; map it only if no two rows can share a value there", columnsText(id...), tableText(table))
}

// uniqueWithin reports whether no two rows agree in all the columns, at least among the rows that an index covers.
func uniqueWithin(table *sqldialect.Table, columns []*sqldialect.Column) bool {
	return slices.ContainsFunc(table.Indexes, func(index sqldialect.Index) bool {
		return (index.Unique || index.PartlyUnique) && !slices.ContainsFunc(index.Columns, func(name string) bool {
			return !slices.ContainsFunc(columns, func(column *sqldialect.Column) bool { return strings.EqualFold(column.Name, name) })
		})
	})
}

// extended returns the table whose ids a table shares, as `profiles` does if its key points at `users`, or else the table itself.
func (d *drafter) extended(table *sqldialect.Table) *sqldialect.Table {
	id, _ := d.idOf(table)
	for _, key := range d.foreignKeys[table] {
		if key.to != nil && len(id) == 1 && slices.Equal(key.columns, id) {
			if targets, _ := d.idOf(key.to); slices.Equal(key.targets, targets) {
				return key.to
			}
		}
	}
	return table
}
