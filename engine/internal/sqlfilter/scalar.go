package sqlfilter

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// scalar reads a column that is not NULL, as the loader would.
func (t *translator) scalar(e sqldialect.Expr, declared *schema.Type, next continuation) string {
	v := value{kind: declared.Kind, entity: declared.Entity, column: e}
	switch class := e.Column.Class; {
	case e.Column.Array || !sqlmap.Fits(e.Column, declared):
	case v.kind == schema.Bool && class == sqldialect.Bool && t.d == sqldialect.Postgres:
		return t.either(e.SQL, "NOT "+e.SQL, next)
	case v.kind == schema.Bool && (class == sqldialect.Bool || class == sqldialect.Int):
		return t.either(e.SQL+" = 1", e.SQL+" = 0", next)
	case (v.kind == schema.Reference || v.kind == schema.String) && sqlmap.Keyed(e.Column, declared):
		return next(v)
	default:
		if v.number = t.numberIn(e, v.kind); v.number != "" {
			return next(v)
		}
	}
	return t.noteGap("column `%s` holds a value of type %s as %s", e.Column.Name, declared, e.Column.Type)
}

// numberIn returns a column as a number of the least units of its kind, or "" if SQL cannot do that exactly.
func (t *translator) numberIn(e sqldialect.Expr, kind schema.Kind) string {
	switch class := e.Column.Class; {
	case kind == schema.Long && class == sqldialect.Int:
		return e.SQL
	case t.d == sqldialect.SQLite: // It keeps decimals as floats, and times in many forms.
	case kind == schema.Long && class == sqldialect.Decimal:
		return e.SQL
	case kind == schema.Decimal && class == sqldialect.Decimal:
		return "(" + e.SQL + " * 10000)"
	// A float holds whole seconds exactly, but not their fractions.
	case kind == schema.Datetime && class == sqldialect.Time && t.Mapping.Catalog.Server.FloatEpoch && cmp.Or(e.Column.Base, e.Column.Type) != "date":
		return fmt.Sprintf("(round(extract(epoch FROM date_trunc('second', %[1]s))) * 1000 + mod(extract(microseconds FROM %[1]s)::int8, 1000000) / 1000)", e.SQL)
	case kind == schema.Datetime && class == sqldialect.Time && t.d == sqldialect.Postgres:
		return fmt.Sprintf("floor(extract(epoch FROM %s) * 1000)", e.SQL)
	// A TIMESTAMP would be read in the time zone of the application's connection.
	case kind == schema.Datetime && class == sqldialect.Time && !strings.HasPrefix(e.Column.Type, "timestamp"):
		return fmt.Sprintf("FLOOR(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', %s) / 1000)", e.SQL)
	}
	return ""
}
