package sqlcatalog

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// describeExpression has the database try an expression, and tell its type.
func describeExpression(ctx context.Context, db *sqldb.DB, e sqldialect.Expression) (description sqldialect.Description, err error) {
	// WHERE refuses aggregates and functions that return sets, which would not give one value for each row.
	rows := fmt.Sprintf("SELECT 1 FROM %s WHERE %s IS NULL", e.From, e.SQL)
	if db.Dialect() == sqldialect.SQLite {
		rows = withBackticks(rows)
	}
	if err = try(ctx, db, rows); err != nil {
		return description, err
	}
	switch db.Dialect() {
	case sqldialect.Postgres:
		if description.Beneath, err = relationsBeneath(ctx, db, "", rows); err == nil {
			description.Column, err = postgresExpression(ctx, db, e)
		}
	case sqldialect.MySQL:
		description.Column, err = mysqlExpression(ctx, db, e)
	default:
		description.Column = sqldialect.Column{Type: "untyped", Class: sqldialect.Untyped}
	}
	return description, err
}

// try runs a query for no row. Some faults of a query, such as a placeholder in it, do not come back as ErrRefused.
// A failure counts as the query's own if it recurs on a database that answers another query.
func try(ctx context.Context, db *sqldb.DB, query string) error {
	_, err := sqldb.Query(ctx, db, query+" LIMIT 0")
	if err == nil || isRejection(err) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, admission.ErrOverloaded) {
		return err
	}
	if _, down := sqldb.Query(ctx, db, "SELECT 1"); down != nil {
		return err
	}
	if _, err = sqldb.Query(ctx, db, query+" LIMIT 0"); err != nil {
		return refusal{err}
	}
	return nil
}

type refusal struct{ error }

func (refusal) Is(target error) bool { return target == sqldb.ErrRefused }

// sqliteQuoted matches a string, a comment or a quoted name.
var sqliteQuoted = regexp.MustCompile(`'[^']*'|--.*|(?s:/\*.*?\*/)|\x60[^\x60]*\x60|\[[^]]*]|("[^"]*")+`)

// withBackticks requotes the names that are in double quotes. SQLite takes a misspelt one for a string, so `"banedAt" IS NOT NULL` would hold for every row.
func withBackticks(sql string) string {
	return sqliteQuoted.ReplaceAllStringFunc(sql, func(token string) string {
		if token[0] != '"' {
			return token
		}
		return sqldialect.SQLite.Quote(strings.ReplaceAll(token[1:len(token)-1], `""`, `"`))
	})
}

// typeOfExpression gives, on Postgres, an expression's type beneath any domain. The planner drops the subquery.
func typeOfExpression(e sqldialect.Expression) string {
	return fmt.Sprintf("pg_typeof(CASE WHEN false THEN (SELECT %s FROM %s) END)", e.SQL, e.From)
}

func postgresExpression(ctx context.Context, db *sqldb.DB, e sqldialect.Expression) (sqldialect.Column, error) {
	rows, err := sqldb.Query(ctx, db, "SELECT "+typeOfExpression(e)+"::oid::int8")
	if err != nil {
		return sqldialect.Column{}, err
	}
	if rows, err = sqldb.Query(ctx, db, postgresType, rows[0][0].Int); err != nil {
		return sqldialect.Column{}, err
	}
	return *postgresColumn(rows[0]), nil
}

func mysqlExpression(ctx context.Context, db *sqldb.DB, e sqldialect.Expression) (sqldialect.Column, error) {
	noRow := fmt.Sprintf("SELECT %s FROM %s LIMIT 0", e.SQL, e.From)
	spelling, err := db.ResultType(ctx, noRow)
	if err != nil {
		return sqldialect.Column{}, err
	}
	spelling = strings.ToLower(spelling)
	name, unsigned := strings.CutPrefix(spelling, "unsigned ")
	if unsigned {
		spelling = name + " unsigned"
	}
	column := sqldialect.Column{Type: spelling, Class: mysqlClass(name, spelling)}
	if column.Class != sqldialect.Text || strings.Contains(name, "binary") || strings.Contains(name, "blob") {
		return column, nil
	}
	isJSON := "''"
	if db.IsMariaDB() {
		isJSON = jsonProbe(noRow)
	}
	rows, err := sqldb.Query(ctx, db, fmt.Sprintf("SELECT CHARSET((%[1]s)), COLLATION((%[1]s)), %s", noRow, isJSON))
	switch {
	case err != nil:
	case rows[0][2].Text == probedJSON:
		column.Type, column.Class = "json", sqldialect.JSON
	case rows[0][0].Text == "binary": // MariaDB sends a uuid or an address as text, but holds it otherwise.
		column.Class = sqldialect.Other
	default:
		column.Charset, column.Collation = rows[0][0].Text, rows[0][1].Text
	}
	return column, err
}
