package sqlfilter

import (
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
	case t.parses(e.Column, v.kind):
		return t.parsed(e, v.kind, next)
	default:
		if v.number = t.numberIn(e, v.kind); v.number != "" {
			return next(v)
		}
	}
	return t.noteGap("column `%s` is %s, from which SQL cannot read a %s exactly as Shingle does", e.Column.Name, e.Column.Type, declared)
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
	case kind == schema.Decimal && class == sqldialect.Int:
		return "(" + t.widened(e.SQL) + " * 10000)"
	case kind == schema.Datetime && class == sqldialect.Time:
		return t.epochMillis(e)
	case kind == schema.Duration && class == sqldialect.Interval:
		return t.intervalMillis(e)
	}
	return ""
}

// parses reports whether a column holds an extension value in a form that parsed reads.
func (t *translator) parses(column *sqldialect.Column, kind schema.Kind) bool {
	isText := column.Class == sqldialect.Text
	switch {
	case column.Class == sqldialect.JSON, kind != schema.IP && sqliteParsers[kind] == "":
		return false
	case t.d == sqldialect.SQLite: // Any other column may hold an integer, which is a Long to a request that is not strict.
		return isText || t.Strict || kind == schema.Decimal
	default:
		return isText && kind != schema.Datetime || kind == schema.IP && column.Class == sqldialect.Inet
	}
}

// parsed returns the condition under which a column holds a value of the kind, and next holds of it.
func (t *translator) parsed(e sqldialect.Expr, kind schema.Kind, next continuation) string {
	if kind != schema.Decimal || e.Column.Class == sqldialect.Text {
		return t.fromText(e, kind, next)
	}
	number := t.numberOnSQLite(sqliteNumericDecimal, e.SQL, kind, next)
	if e.Column.Class != sqldialect.Untyped {
		return number
	}
	return or(number, and("typeof("+e.SQL+") IN ('text', 'blob')", t.fromText(e, kind, next)))
}
