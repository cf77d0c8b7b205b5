package sqldialect

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

type postgres struct{}

func (postgres) Kind() string             { return "postgres" }
func (postgres) Quote(name string) string { return quote(name, `"`) }
func (postgres) Placeholder(n int) string { return "$" + strconv.Itoa(n) }

func (postgres) Text(e Expr) string { return cast(e, "text") }

func (p postgres) Bytes(e Expr) string { return p.Text(e) + ` COLLATE "C"` }

func cast(e Expr, to string) string {
	if e.Column.Array {
		to += "[]"
	}
	return e.SQL + "::" + to
}

func (p postgres) Value(e Expr) string {
	switch e.Column.Class {
	case Bool, Int, Time, Interval:
		// An expression or an array may be of a domain that its Column does not name.
		if c := e.Column; c.Base != "" || c.Computed || c.Array {
			return cast(e, cmp.Or(c.Base, c.Type))
		}
		return e.SQL
	default:
		return p.Text(e)
	}
}

// Equal writes no question mark, which some drivers take for a placeholder even within quotes.
func (p postgres) Equal(a, b Expr) string {
	if a.Parts != nil {
		return equalKeys(p, a, b, func(text string, n int) string { return fmt.Sprintf("split_part(%s, '/', %d)", text, n) })
	}
	text := "(" + b.SQL + `::text COLLATE "C")`
	switch class := a.Column.Class; {
	case (class == Int || class == UUID) && class == b.Column.Class:
		return a.SQL + " = " + b.SQL
	case class == Int:
		return fmt.Sprintf(`%s = CASE WHEN %s ~ '^(0|-{0,1}[1-9][0-9]{0,18})$' THEN `+
			`CASE WHEN %[2]s::numeric BETWEEN -9223372036854775808 AND 9223372036854775807 THEN %[2]s::int8 END END`, a.SQL, text)
	case class == UUID:
		return fmt.Sprintf(`%s = CASE WHEN %s ~ '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$' THEN %[2]s::uuid END`, a.SQL, text)
	case class == Decimal:
		return fmt.Sprintf(`(%s = CASE WHEN %s ~ '^-{0,1}[0-9]{1,200}([.][0-9]{1,200}){0,1}$' THEN %[2]s::numeric END AND %[1]s::text = %[2]s)`, a.SQL, text)
	case class == Text && comparedAs(a.Column) == "text" && slices.Contains([]string{`"default"`, `"C"`}, a.Column.Collation):
		// In these collations, only the same bytes are equal.
		return fmt.Sprintf("%s = %s::text COLLATE %s", a.SQL, b.SQL, a.Column.Collation)
	case class == Text:
		// The first half finds rows in the column's own type and collation, as its index does; the second is exact.
		collation := cmp.Or(a.Column.Collation, `"default"`)
		return fmt.Sprintf("(%s = %s::text::%s COLLATE %s AND %[1]s::text = %[5]s)", a.SQL, b.SQL, comparedAs(a.Column), collation, text)
	default:
		return a.SQL + "::text = " + text
	}
}

// comparedAs returns the type whose equality an index on a text column serves.
// A citext that has to be named with its schema is compared as text: its `=` is then out of sight too, and the schema may be forbidden.
func comparedAs(column *Column) string {
	for _, name := range []string{column.Type, column.Base} {
		if name == "bpchar" || name == "citext" {
			return name
		}
	}
	return "text"
}

func (p postgres) Key(column *Column, id string) (any, bool) {
	if column.Parts != nil {
		return id, canHoldKey(p, column, id)
	}
	switch column.Class {
	case Int:
		return integer(id)
	case UUID:
		return id, isUUID(id)
	default:
		return id, utf8.ValidString(id) && !strings.Contains(id, "\x00")
	}
}

func (p postgres) Is(e Expr, id string, args *Args) string {
	if e.Parts != nil {
		return isKey(p, e, id, args)
	}
	key, possible := p.Key(e.Column, id)
	if !possible {
		return Never
	}
	as := PostgresKey(e.Column)
	return p.Equal(e, Expr{SQL: args.Add(key) + "::" + as.Type, Column: as})
}

// PostgresKey describes the parameters that Postgres.Key makes for a column.
func PostgresKey(column *Column) *Column {
	switch column.Class {
	case Int:
		return &Column{Class: Int, Type: "int8"}
	case UUID:
		return &Column{Class: UUID, Type: "uuid"}
	default:
		return &Column{Class: Text, Type: "text"}
	}
}
