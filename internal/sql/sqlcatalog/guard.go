package sqlcatalog

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Guard returns a Postgres condition that holds while the rows' tables are the ones that were described, the columns
// that reads accepts have their types, and nothing beneath has been rewritten. With a nil reads it tests only the last.
//
// A rewrite matters because a statement that waited for one sees the table as empty, which would switch off a forbid.
// The planner reduces each type to a constant, so the condition reads no table.
func Guard(used []sqlmap.Rows, reads func(*sqldialect.Column) bool) string {
	var actual, expected []string
	require := func(sql string, oid int64) {
		if !slices.Contains(actual, sql) {
			actual, expected = append(actual, sql), append(expected, strconv.FormatInt(oid, 10))
		}
	}
	for _, rows := range used {
		for _, relation := range rows.Beneath {
			if relation.File != 0 {
				require(fmt.Sprintf("pg_relation_filenode(%d)", relation.OID), relation.File)
			}
		}
		if reads == nil {
			continue
		}
		for _, table := range rows.Tables() {
			require("pg_typeof"+noRow(table), table.TypeID)
		}
		for _, column := range rows.Table.Columns {
			if reads(column) {
				require(typeOfColumn(rows.Table, column), column.TypeID)
			}
		}
		for _, typed := range rows.Typed {
			if typed.Table != nil {
				require(typeOfColumn(typed.Table, typed.Column), typed.Column.TypeID)
			} else {
				require(typeOfExpression(typed.Expression), typed.Column.TypeID)
			}
		}
	}
	if actual == nil {
		return "true"
	}
	return fmt.Sprintf("ARRAY[%s]::oid[] = '{%s}'", strings.Join(actual, ", "), strings.Join(expected, ","))
}

func noRow(table *sqldialect.Table) string {
	return fmt.Sprintf("(CASE WHEN false THEN (SELECT shingle_row FROM %s shingle_row) END)", table.Name.SQL(sqldialect.Postgres))
}

func typeOfColumn(table *sqldialect.Table, column *sqldialect.Column) string {
	return "pg_typeof(" + noRow(table) + "." + sqldialect.Postgres.Quote(column.Name) + ")"
}
