package sqlcatalog

import (
	"cmp"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

func sqliteQueries() queries {
	return queries{
		tables: `SELECT '', name FROM sqlite_schema WHERE type IN ('table', 'view') AND substr(name, 1, 7) <> 'sqlite_' ORDER BY 2`,
		// Reading sqlite_schema has the connection notice a migration, which pragma_table_list alone does not.
		kind: `SELECT type = 'view', 0, 0 FROM pragma_table_list(?1) WHERE schema = ?2 AND EXISTS (SELECT 1 FROM sqlite_schema)`,
		// A primary key may hold NULL, unless it is the rowid, which has no index.
		columns: `SELECT name, type, NOT "notnull" AND (NOT pk OR EXISTS (SELECT 1 FROM pragma_index_list(?1, ?2) WHERE origin = 'pk'))
			FROM pragma_table_xinfo(?1, ?2) WHERE hidden <> 1 ORDER BY cid`,
		// An INTEGER PRIMARY KEY is not among the indexes, so every primary key is taken from the columns.
		indexes: `SELECT '', name, 1, 1, 0, 0, pk FROM pragma_table_info(?1, ?2) WHERE pk > 0
			UNION ALL SELECT i.name, c.name, 0, i."unique", i.partial, 0, c.seqno
			FROM pragma_index_list(?1, ?2) i, pragma_index_info(i.name, ?2) c WHERE i.origin <> 'pk' ORDER BY 1, 7`,
		references: `SELECT "from", '', "table" FROM pragma_foreign_key_list(?1, ?2) GROUP BY id HAVING count(*) = 1`,
		args:       func(name sqldialect.TableName) []any { return []any{name.Name, cmp.Or(name.Schema, "main")} },
		column: func(row sqldb.Row) *sqldialect.Column {
			return &sqldialect.Column{Name: row[0].Text, Type: cmp.Or(row[1].Text, "untyped"), Class: sqliteClass(row[1].Text), Nullable: row[2].True()}
		},
	}
}

// sqliteClass goes by parts of the declared type, as SQLite's own affinity does.
func sqliteClass(declared string) sqldialect.Class {
	has := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(strings.ToUpper(declared), part) })
	}
	switch {
	case has("INTERVAL"):
		return sqldialect.Untyped
	case has("INT"):
		return sqldialect.Int
	case has("JSON"):
		return sqldialect.JSON
	case has("CHAR", "CLOB", "TEXT", "UUID"):
		return sqldialect.Text
	case has("BOOL"):
		return sqldialect.Bool
	case has("DATE", "TIMESTAMP"):
		return sqldialect.Time
	case has("DEC", "NUMERIC"):
		return sqldialect.Decimal
	case has("REAL", "FLOA", "DOUB"): //nolint:misspell // SQLite looks for these very letters.
		return sqldialect.Float
	}
	return sqldialect.Untyped
}
