package sqlmap

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// sqliteClasses gives an expression the class that its attribute needs, since SQLite cannot tell an expression's type.
var sqliteClasses = map[schema.Kind]sqldialect.Class{schema.Bool: sqldialect.Bool, schema.Long: sqldialect.Int, schema.String: sqldialect.Text}

// expression describes an `expr`. Its SQL is empty if the database refuses it.
func (s *selection) expression(term Term, t *schema.Type, problem **Problem) sqldialect.Expr {
	e := sqldialect.Expr{SQL: Enclose(term.Expr)}
	description := s.describe(e.SQL)
	e.Column = &description.Column
	e.Column.Name, e.Column.Computed, e.Column.Nullable = term.Expr, true, true
	if description.Refused != "" {
		*problem = cmp.Or(*problem, lacking(term.Line, fmt.Sprintf("the database refuses the expression `%.200s`: %s", term.Expr, description.Refused)))
		return sqldialect.Expr{Column: e.Column}
	}
	s.typed = append(s.typed, Typed{Expression: sqldialect.Expression{SQL: e.SQL, From: s.from}, Column: e.Column})
	if s.dialect == sqldialect.SQLite && t != nil {
		if e.Column.Class = cmp.Or(sqliteClasses[t.Kind], sqldialect.Untyped); t.Is(schema.String) {
			e.SQL = s.dialect.Text(e)
		}
	}
	return e
}

func (s *selection) describe(sql string) sqldialect.Description {
	if s.catalog == nil || s.problem != nil {
		return sqldialect.Description{}
	}
	expression := sqldialect.Expression{SQL: sql, From: s.from}
	description := s.catalog.Expressions[expression]
	s.described, s.beneath = append(s.described, expression), append(s.beneath, description.Beneath...)
	return description
}

// dropJSONNull makes an expression NULL where it gives a JSON null, as `profile -> 'address'` does for a field that is null.
func (s *selection) dropJSONNull(column *sqldialect.Column, t *schema.Type) {
	at := slices.Index(s.used, column)
	if at < 0 || !column.Computed || column.Array || column.Class != sqldialect.JSON && !t.Is(schema.Record) && !t.Is(schema.Set) {
		return
	}
	e := sqldialect.Expr{SQL: Enclose(column.Name), Column: column}
	s.outputs[at] = fmt.Sprintf("CASE WHEN %s <> 'null' THEN %s END AS %s", s.dialect.Bytes(e), e.SQL, s.dialect.Quote(column.As))
}
