package sqlcatalog

import (
	"github.com/shingle-authz/shingle/internal/sqldb"
	"github.com/shingle-authz/shingle/internal/sqldialect"
)

// postgresColumns peels domains and one array off each column's type, down to a base type.
const postgresColumns = `
WITH RECURSIVE peeled (attnum, named, base, is_array, depth) AS (
    SELECT attnum, atttypid, atttypid, false, 0 FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
  UNION ALL
    SELECT attnum, CASE WHEN t.typtype = 'd' THEN named ELSE t.typelem END, CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END,
           is_array OR t.typtype <> 'd', depth + 1
    FROM peeled JOIN pg_type t ON t.oid = base WHERE t.typtype = 'd' OR t.typcategory = 'A' AND NOT is_array)
SELECT DISTINCT ON (p.attnum) a.attname::text, format_type(named, -1), format_type(base, -1), t.typname::text, is_array, NOT a.attnotnull,
       coalesce(nullif(a.attcollation, 0)::regcollation::text, '')
FROM peeled p JOIN pg_attribute a ON a.attrelid = to_regclass($1) AND a.attnum = p.attnum JOIN pg_type t ON t.oid = base
ORDER BY p.attnum, depth DESC`

func postgresQueries() queries {
	const schemaIfHidden = `CASE WHEN pg_table_is_visible(c.oid) THEN '' ELSE n.nspname::text END`
	return queries{
		tables: `SELECT ` + schemaIfHidden + `, c.relname::text FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
			AND n.nspname <> 'information_schema' AND n.nspname !~ '^pg_' AND has_schema_privilege(n.oid, 'USAGE') ORDER BY 1, 2`,
		kind:    `SELECT relkind IN ('v', 'f') FROM pg_class WHERE oid = to_regclass($1) AND relkind IN ('r', 'p', 'v', 'm', 'f')`,
		columns: postgresColumns,
		indexes: `SELECT i.indexrelid::int8, a.attname::text, i.indisprimary, i.indisunique AND i.indpred IS NULL
			FROM pg_index i CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY k (attnum, place)
			LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum
			WHERE i.indrelid = to_regclass($1) AND i.indisvalid AND k.place <= i.indnkeyatts ORDER BY 1, k.place`,
		references: `SELECT a.attname::text, ` + schemaIfHidden + `, c.relname::text
			FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = k.conrelid AND k.conkey = ARRAY[a.attnum]
			JOIN pg_class c ON c.oid = k.confrelid JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE k.conrelid = to_regclass($1) AND k.contype = 'f' AND NOT c.relispartition`,
		args:   func(name sqldialect.TableName) []any { return []any{name.SQL(sqldialect.Postgres)} },
		column: postgresColumn,
	}
}

func postgresColumn(row sqldb.Row) *sqldialect.Column {
	column := &sqldialect.Column{
		Name: row[0].Text, Type: row[1].Text, Class: postgresClass(row[3].Text),
		Array: row[4].True(), Nullable: row[5].True(), Collation: row[6].Text,
	}
	if base := row[2].Text; base != column.Type {
		column.Base = base
	}
	return column
}

func postgresClass(name string) sqldialect.Class {
	switch name {
	case "bool":
		return sqldialect.Bool
	case "int2", "int4", "int8":
		return sqldialect.Int
	case "text", "varchar", "bpchar", "citext", "name":
		return sqldialect.Text
	case "uuid":
		return sqldialect.UUID
	case "numeric":
		return sqldialect.Decimal
	case "float4", "float8":
		return sqldialect.Float
	case "timestamp", "timestamptz", "date":
		return sqldialect.Time
	case "interval":
		return sqldialect.Interval
	case "inet", "cidr":
		return sqldialect.Inet
	case "json", "jsonb":
		return sqldialect.JSON
	}
	return sqldialect.Other
}
