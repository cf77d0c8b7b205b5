package sqlfilter

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

const millisPerDay = 86_400_000

var millisPerUnit = map[types.String]int{"toMilliseconds": 1, "toSeconds": 1000, "toMinutes": 60_000, "toHours": 3_600_000, "toDays": millisPerDay}

// call translates the methods of datetime and duration, which are both numbers of milliseconds.
func (t *translator) call(name types.String, operands []value, next continuation) string {
	a, b := operands[0], operands[len(operands)-1]
	switch {
	case name == "offset" && a.kind == schema.Datetime && b.kind == schema.Duration:
		return t.compute(a, expr.Add, b, schema.Datetime, next)
	case name == "durationSince" && a.kind == schema.Datetime && b.kind == schema.Datetime:
		return t.compute(a, expr.Subtract, b, schema.Duration, next)
	case name == "toTime" && a.kind == schema.Datetime:
		return next(t.timeOfDay(a))
	case name == "toDate" && a.kind == schema.Datetime:
		return t.compute(a, expr.Subtract, t.timeOfDay(a), schema.Datetime, next)
	case millisPerUnit[name] != 0 && a.kind == schema.Duration:
		return next(value{kind: schema.Long, number: t.quotient(t.numberOf(a), millisPerUnit[name])})
	}
	return t.noteGap("SQL has no `%s` for a value of type %s", string(name), a.kind)
}

// timeOfDay is never negative, even before 1970.
func (t *translator) timeOfDay(datetime value) value {
	shifted := fmt.Sprintf("(%s + %d)", t.remainder(t.numberOf(datetime), millisPerDay), millisPerDay)
	return value{kind: schema.Duration, number: t.remainder(shifted, millisPerDay)}
}

// remainder has the sign of the number.
func (t *translator) remainder(number string, divisor int) string {
	switch t.d {
	case sqldialect.SQLite:
		return fmt.Sprintf("(%s %% %d)", number, divisor)
	case sqldialect.Postgres:
		return fmt.Sprintf("mod(%s, %d)", t.widened(number), divisor)
	default:
		return fmt.Sprintf("MOD(%s, %d)", number, divisor)
	}
}

// quotient rounds toward zero.
func (t *translator) quotient(number string, divisor int) string {
	switch {
	case divisor == 1:
		return number
	case t.d == sqldialect.SQLite:
		return fmt.Sprintf("(%s / %d)", number, divisor)
	case t.d == sqldialect.Postgres:
		return fmt.Sprintf("div(%s, %d)", t.widened(number), divisor)
	default: // DIV would fail the statement on a result past 64 bits.
		return fmt.Sprintf("((%s - %s) / %d)", t.widened(number), t.remainder(number, divisor), divisor)
	}
}

// epochMillis returns a time column of Postgres or MySQL as milliseconds since 1970, rounded down.
func (t *translator) epochMillis(e sqldialect.Expr) string {
	floats := t.Mapping.Catalog.Server.FloatEpoch
	switch {
	case floats && cmp.Or(e.Column.Base, e.Column.Type) == "date":
		return when("isfinite("+e.SQL+")", "extract(epoch FROM "+e.SQL+")::int8 * 1000")
	case floats: // A float holds whole seconds exactly, but not their fractions.
		return when("isfinite("+e.SQL+")",
			fmt.Sprintf("extract(epoch FROM date_trunc('second', %[1]s))::int8 * 1000 + mod(extract(microseconds FROM %[1]s)::int8, 1000000) / 1000", e.SQL))
	case t.d == sqldialect.Postgres:
		return fmt.Sprintf("floor(extract(epoch FROM %s) * 1000)", e.SQL)
	// UNIX_TIMESTAMP takes what is stored, where any other function would see it in the session's time zone. A date of zeros is 0.
	case strings.HasPrefix(e.Column.Type, "timestamp"):
		return fmt.Sprintf("FLOOR(NULLIF(UNIX_TIMESTAMP(%s), 0) * 1000)", e.SQL)
	default:
		return fmt.Sprintf("FLOOR(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', %s) / 1000)", e.SQL)
	}
}

// intervalMillis returns an interval of Postgres or a TIME of MySQL as milliseconds, rounded toward zero. It is NULL for one with months.
func (t *translator) intervalMillis(e sqldialect.Expr) string {
	if t.d == sqldialect.MySQL {
		return fmt.Sprintf("(SIGN(%[1]s + 0) * (HOUR(%[1]s) * 3600000 + MINUTE(%[1]s) * 60000 + SECOND(%[1]s) * 1000 + MICROSECOND(%[1]s) DIV 1000))", e.SQL)
	}
	return when(fmt.Sprintf("extract(year FROM %[1]s) = 0 AND extract(month FROM %[1]s) = 0", e.SQL),
		fmt.Sprintf("extract(day FROM %[1]s)::int8 * 86400000 + extract(hour FROM %[1]s)::int8 * 3600000 + "+
			"extract(minute FROM %[1]s)::int8 * 60000 + extract(microseconds FROM %[1]s)::int8 / 1000", e.SQL))
}
