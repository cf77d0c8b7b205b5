package sqldialect

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

type mysql struct{}

func (mysql) Kind() string             { return "mysql" }
func (mysql) Quote(name string) string { return quote(name, "`") }
func (mysql) Placeholder(int) string   { return "?" }

func (mysql) Text(e Expr) string {
	switch {
	case e.Column.Class == Int:
		return "CONVERT(" + e.SQL + " + 0 USING utf8mb4)" // The sum drops ZEROFILL's padding.
	case e.Column.Class == Text && e.Column.Charset == "":
		return e.SQL // Converting bytes that are not UTF-8 would make them another id.
	default:
		return "CONVERT(" + e.SQL + " USING utf8mb4)"
	}
}

func (m mysql) Bytes(e Expr) string {
	if e.Column.Class == Text && e.Column.Charset == "utf8mb4" {
		return "CAST(" + e.SQL + " AS BINARY)"
	}
	return "CAST(" + m.Text(e) + " AS BINARY)"
}

func (m mysql) Value(e Expr) string {
	switch e.Column.Class {
	case Int, Bool:
		return e.SQL + " + 0"
	default:
		return m.Text(e)
	}
}

func (m mysql) Equal(a, b Expr) string {
	if a.Parts != nil {
		return equalKeys(m, a, b, func(text string, n int) string {
			return fmt.Sprintf("SUBSTRING_INDEX(SUBSTRING_INDEX(%s, '/', %d), '/', -1)", text, n)
		})
	}
	if class := a.Column.Class; (class == Int || class == UUID) && class == b.Column.Class {
		return a.SQL + " = " + b.SQL
	}
	return m.equalText(a, m.Text(b), m.Text(b))
}

// equalText finds rows as a's index does, then compares bytes.
func (m mysql) equalText(a Expr, near, exact string) string {
	return fmt.Sprintf("(%s = %s AND %s = CAST(%s AS BINARY))", a.SQL, mysqlNear(a.Column, near), m.Bytes(a), exact)
}

// mysqlNear converts text to the column's own type, so that its index can be used. In that type the text may also equal other ids.
// Without the conversion, a character that the column's charset lacks would fail the whole statement.
func mysqlNear(column *Column, text string) string {
	switch {
	case column.Charset != "":
		return fmt.Sprintf("CONVERT(%s USING %s) COLLATE %s", text, column.Charset, column.Collation)
	case column.Class == Int && isUnsigned(column):
		return "CAST(" + text + " AS UNSIGNED)"
	case column.Class == Int:
		return "CAST(" + text + " AS SIGNED)"
	default:
		return text
	}
}

func isUnsigned(column *Column) bool { return strings.Contains(column.Type, "unsigned") }

func (m mysql) Key(column *Column, id string) (any, bool) {
	switch {
	case column.Parts != nil:
		return id, canHoldKey(m, column, id)
	case column.Class == Int && isUnsigned(column):
		number, err := strconv.ParseUint(id, 10, 64)
		return number, err == nil && strconv.FormatUint(number, 10) == id
	case column.Class == Int:
		return integer(id)
	case column.Class == UUID:
		return id, isUUID(id)
	default:
		return id, utf8.ValidString(id)
	}
}

func (m mysql) Is(e Expr, id string, args *Args) string {
	key, possible := m.Key(e.Column, id)
	switch {
	case e.Parts != nil:
		return isKey(m, e, id, args)
	case !possible:
		return Never
	case e.Column.Class == Int || e.Column.Class == UUID:
		return e.SQL + " = " + args.Add(key)
	default:
		return m.equalText(e, args.Add(key), "CONVERT("+args.Add(key)+" USING utf8mb4)")
	}
}
