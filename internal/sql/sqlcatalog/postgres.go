package sqlcatalog

import (
	"context"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// postgresPeel goes from a type to its base type, through any domains and one level of array.
const postgresPeel = `
  UNION ALL
    SELECT attnum, CASE WHEN t.typtype = 'd' THEN named ELSE t.typelem END, CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END,
           is_array OR t.typtype <> 'd', depth + 1
    FROM peeled JOIN pg_type t ON t.oid = base WHERE t.typtype = 'd' OR t.typcategory = 'A' AND NOT is_array)
`

// postgresType describes one type as postgresColumns does a column.
const postgresType = `
WITH RECURSIVE peeled (attnum, named, base, is_array, depth) AS (SELECT 0, $1::int8::oid, $1::int8::oid, false, 0` + postgresPeel + `
SELECT '', format_type(named, -1), format_type(base, -1), t.typname::text, is_array, true, '', $1::int8
FROM peeled JOIN pg_type t ON t.oid = base ORDER BY depth DESC LIMIT 1`

// postgresColumns counts NOT NULL only where it is enforced and validated, and a collation only where a statement may name it.
const postgresColumns = `
WITH RECURSIVE peeled (attnum, named, base, is_array, depth) AS (
    SELECT attnum, atttypid, atttypid, false, 0 FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped` + postgresPeel + `
SELECT DISTINCT ON (p.attnum) a.attname::text, format_type(named, -1), format_type(base, -1), t.typname::text, is_array,
       NOT a.attnotnull OR EXISTS (SELECT FROM pg_class WHERE oid = a.attrelid AND relkind = 'f')
           OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = a.attrelid AND contype = 'n' AND conkey = ARRAY[a.attnum] AND NOT convalidated),
       coalesce((SELECT oid::regcollation::text FROM pg_collation WHERE oid = a.attcollation AND has_schema_privilege(collnamespace, 'USAGE')), ''),
       a.atttypid::int8
FROM peeled p JOIN pg_attribute a ON a.attrelid = to_regclass($1) AND a.attnum = p.attnum JOIN pg_type t ON t.oid = base
ORDER BY p.attnum, depth DESC`

// postgresByteOrder tries some characters besides reading the collation's name: ICU may stand in its place, and older glibc sorts C.UTF-8 wrongly.
const postgresByteOrder = `CASE WHEN getdatabaseencoding() = 'UTF8'
    AND (SELECT datcollate IN ('C', 'POSIX', 'C.UTF-8', 'C.utf8') FROM pg_database WHERE datname = current_database())
  THEN (SELECT array_agg(n ORDER BY chr(n)) = array_agg(n ORDER BY n)
    FROM unnest(ARRAY[32, 45, 48, 66, 95, 97, 233, 888, 2047, 2048, 55295, 65533, 65535, 65536, 128512, 1114111]) n)
  ELSE false END`

func postgresQueries() queries {
	const schemaIfHidden = `CASE WHEN pg_table_is_visible(c.oid) THEN '' ELSE n.nspname::text END`
	return queries{
		tables: `SELECT ` + schemaIfHidden + `, c.relname::text FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
			AND n.nspname <> 'information_schema' AND n.nspname !~ '^pg_' AND has_schema_privilege(n.oid, 'USAGE') ORDER BY 1, 2`,
		kind: `SELECT relkind IN ('v', 'f'), relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid), reltype::int8
			FROM pg_class c WHERE oid = to_regclass($1) AND relkind IN ('r', 'p', 'v', 'm', 'f')`,
		columns: postgresColumns,
		indexes: `SELECT i.indexrelid::int8, a.attname::text, i.indisprimary, i.indisunique, i.indpred IS NOT NULL, i.indcollation[0] = '"C"'::regcollation::oid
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

// postgresLocked lists the application's tables that this transaction has locked, their partitions and children, and the unique indexes of one table.
const postgresLocked = `
WITH RECURSIVE locked (oid) AS (
    SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation'
  UNION SELECT inhrelid FROM pg_inherits JOIN locked ON inhparent = oid)
SELECT c.oid::regclass::text, c.oid::int8, coalesce(pg_relation_filenode(c.oid)::int8, 0), c.relrowsecurity FROM pg_class c
WHERE c.oid IN (SELECT oid FROM locked) AND c.relkind IN ('r', 'p', 'm') AND c.relnamespace <> 'pg_catalog'::regnamespace
   OR c.oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = to_regclass(nullif($1, '')) AND indisunique) ORDER BY 2`

// relationsBeneath finds what a query reads by the locks that parsing it takes. The planner drops the query, so it needs no privilege.
// It adds the unique indexes of the table, unless that is "".
func relationsBeneath(ctx context.Context, db *sqldb.DB, table, query string) ([]sqldialect.Relation, error) {
	results, err := db.Read(ctx,
		sqldb.Statement{SQL: "SELECT set_config('row_security', 'on', true)"},
		sqldb.Statement{SQL: "SELECT true OR EXISTS (" + query + ")"},
		sqldb.Statement{SQL: postgresLocked, Args: []any{table}})
	if err != nil {
		return nil, err
	}
	var relations []sqldialect.Relation
	for _, row := range results[2] {
		relations = append(relations, sqldialect.Relation{Name: row[0].Text, OID: row[1].Int, File: row[2].Int, RowSecurity: row[3].True()})
	}
	return relations, nil
}

func postgresColumn(row sqldb.Row) *sqldialect.Column {
	column := &sqldialect.Column{
		Name: row[0].Text, Type: row[1].Text, Class: postgresClass(row[3].Text),
		Array: row[4].True(), Nullable: row[5].True(), Collation: row[6].Text, TypeID: row[7].Int,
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
