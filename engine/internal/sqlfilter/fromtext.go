package sqlfilter

import (
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// fromText returns the condition under which a text is an ipaddr, decimal or duration in Cedar's form, and next holds of it.
// A number may still be too large; see inRange.
func (t *translator) fromText(e sqldialect.Expr, kind schema.Kind, next continuation) string {
	var valid, number string
	switch text := t.textOf(e); {
	case kind == schema.IP:
		return t.readAddress(e, next)
	case t.d == sqldialect.SQLite:
		return t.numberOnSQLite(sqliteParsers[kind], text, kind, next)
	case kind == schema.Decimal:
		valid, number = t.matches(e, `-?0*[0-9]{1,15}[.][0-9]{1,4}`), "CAST("+text+" AS DECIMAL(19, 4)) * 10000"
	default:
		valid, number = t.durationIn(e)
	}
	return and(valid, next(value{kind: kind, number: when(valid, number)}))
}

func (t *translator) durationIn(e sqldialect.Expr) (valid, millis string) {
	text, pattern := t.textOf(e), `-?(?=[0-9])`
	var terms []string
	for _, unit := range []struct {
		name   string
		millis int
	}{{"d", millisPerDay}, {"h", 3_600_000}, {"m(?!s)", 60_000}, {"s", 1000}, {"ms", 1}} {
		pattern += `(0*[0-9]{1,19}` + unit.name + `)?`
		count := t.args.Add(`[0-9]{1,19}(?=` + unit.name + `)`)
		if t.d == sqldialect.Postgres {
			count = fmt.Sprintf("COALESCE(substring(%s FROM %s::text), '0')", t.d.Bytes(e), count)
		} else {
			count = fmt.Sprintf("CONCAT('0', COALESCE(REGEXP_SUBSTR(%s, %s), ''))", text, count)
		}
		terms = append(terms, fmt.Sprintf("%s * %d", t.widened(count), unit.millis))
	}
	return t.matches(e, pattern), fmt.Sprintf("CASE WHEN ASCII(%s) = 45 THEN -1 ELSE 1 END * (%s)", text, strings.Join(terms, " + "))
}

// matches returns the condition that all of a text matches, on Postgres or MySQL. The pattern is a parameter, since it holds question marks.
func (t *translator) matches(e sqldialect.Expr, pattern string) string {
	if t.d == sqldialect.Postgres {
		return t.d.Bytes(e) + " ~ " + t.args.Add("^("+pattern+")$") + "::text"
	}
	// Its $ would also match before a last line break.
	return t.textOf(e) + " REGEXP " + t.args.Add("(?s-i)^("+pattern+")(?!.)")
}

// textOf returns a column as text that string functions take. On MySQL, Dialect.Text leaves bytes as they are.
func (t *translator) textOf(e sqldialect.Expr) string {
	switch {
	case t.d != sqldialect.MySQL:
		return t.d.Text(e)
	case e.Column.Charset == "utf8mb4":
		return e.SQL
	default:
		return "CONVERT(" + e.SQL + " USING utf8mb4)"
	}
}

// withBackslashes returns a MariaDB pattern in which each ~ is a backslash. A session's sql_mode or a driver could take a real one for an escape.
func (t *translator) withBackslashes(pattern string) string {
	return "REPLACE(" + t.args.Add(pattern) + ", '~', CHAR(92 USING utf8mb4))"
}
