package sqldialect

import "fmt"

type sqlite struct{}

func (sqlite) Kind() string { return "sqlite" }

// Quote uses backticks, because SQLite reads an unknown name in double quotes as a string.
func (sqlite) Quote(name string) string { return quote(name, "`") }
func (sqlite) Placeholder(int) string   { return "?" }
func (sqlite) Text(e Expr) string       { return "CAST(" + e.SQL + " AS TEXT)" }

func (s sqlite) Bytes(e Expr) string { return s.Text(e) + " COLLATE BINARY" }

// Value adds a unary plus, which hides the column's declared type. Otherwise the driver would parse a DATETIME column by its own rules.
func (sqlite) Value(e Expr) string { return "+" + e.SQL }

func (s sqlite) Equal(a, b Expr) string {
	if a.Parts != nil {
		return equalKeys(s, a, b, sqlitePart)
	}
	return s.equalText(a, func() string { return s.Text(b) })
}

// sqlitePart cuts the nth part from an id, by dropping what stands before each of n-1 slashes.
func sqlitePart(text string, n int) string {
	for range n - 1 {
		text = fmt.Sprintf("substr(%[1]s, instr(%[1]s, '/') + 1)", text)
	}
	return fmt.Sprintf("substr(%[1]s, 1, instr(%[1]s || '/', '/') - 1)", text)
}

// equalText finds rows as a's index does, then compares bytes. Any column may hold an id as text or as a blob,
// and one without an affinity, as in some views, as a number too.
func (s sqlite) equalText(a Expr, text func() string) string {
	near := text() + ", CAST(" + text() + " AS BLOB), CAST(" + text() + " AS NUMERIC)"
	return fmt.Sprintf("(%s IN (%s) AND %s = %s)", a.SQL, near, s.Bytes(a), text())
}

func (s sqlite) Key(column *Column, id string) (any, bool) {
	return id, column.Parts == nil || canHoldKey(s, column, id)
}

func (s sqlite) Is(e Expr, id string, args *Args) string {
	if e.Parts != nil {
		return isKey(s, e, id, args)
	}
	return s.equalText(e, func() string { return args.Add(id) })
}
