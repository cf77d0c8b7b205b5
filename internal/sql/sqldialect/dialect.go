// Package sqldialect writes the pieces of SQL in which Postgres, MySQL and SQLite differ. It does no I/O. Start with Dialect.
//
// All comparison of ids rests on one rule: the id in a column is the column's text (an integer in plain decimal,
// a uuid in lower case), and two ids are equal only byte for byte, whatever the collation.
package sqldialect

import (
	"cmp"
	"strconv"
	"strings"
)

// Dialect is one of Postgres, MySQL and SQLite.
type Dialect interface {
	// Kind is the source's kind in the configuration.
	Kind() string
	// Quote makes any name an identifier.
	Quote(name string) string
	// Placeholder stands for the nth parameter, counted from 1.
	Placeholder(n int) string
	// Text is the id in e, as text.
	Text(e Expr) string
	// Bytes is the id in e, in a type that compares and sorts byte for byte.
	Bytes(e Expr) string
	// Value is e in the form that sqldb reads without loss.
	Value(e Expr) string
	// Equal holds if a and b hold the same id, and is NULL or false otherwise. It can use an index on a.
	// It may repeat b.
	Equal(a, b Expr) string
	// Key returns the parameter that stands for an id in the column, or false if no row can hold that id.
	Key(column *Column, id string) (any, bool)
	// Is is Equal for an id, which it adds to args.
	Is(e Expr, id string, args *Args) string
	// IsAhead is true if a moment is later than the database's clock, false if it is not, and NULL if it is NULL.
	IsAhead(moment Expr) string
	// MillisUntil is the time until a moment that is ahead, as an integer that is rounded down.
	MillisUntil(moment Expr) string
}

// The dialects.
var (
	Postgres Dialect = postgres{}
	MySQL    Dialect = mysql{}
	SQLite   Dialect = sqlite{}
)

// Named returns the dialect of a kind of source, or nil.
func Named(kind string) Dialect {
	return map[string]Dialect{"postgres": Postgres, "mysql": MySQL, "mariadb": MySQL, "sqlite": SQLite}[kind]
}

// Expr is an SQL expression that has the type of a column.
type Expr struct {
	SQL    string
	Column *Column
	// Parts are those of a key of several columns. SQL is then the id that they make.
	Parts []Expr
}

// At returns the column of the table that goes by alias.
func (c *Column) At(d Dialect, alias string) Expr {
	if c.Parts == nil {
		return Expr{SQL: alias + "." + d.Quote(cmp.Or(c.As, c.Name)), Column: c}
	}
	parts := make([]Expr, len(c.Parts))
	for i, part := range c.Parts {
		parts[i] = part.At(d, alias)
	}
	key := KeyExpr(d, parts...)
	key.Column = c
	return key
}

// TextExpr marks an expression as plain text.
func TextExpr(sql string) Expr { return Expr{SQL: sql, Column: &Column{Class: Text, Type: "text"}} }

// Args collects the parameters of a statement, which must be added in the order in which they stand in it.
type Args struct {
	Dialect Dialect
	Skip    int // placeholders that come before the first
	Values  []any
}

// Add adds a parameter and returns its placeholder.
func (a *Args) Add(value any) string {
	a.Values = append(a.Values, value)
	return a.Dialect.Placeholder(a.Skip + len(a.Values))
}

// Never is a condition that no row meets.
const Never = "1=0"

func quote(name, mark string) string { return mark + strings.ReplaceAll(name, mark, mark+mark) + mark }

// integer reads an id that is an integer's only spelling: not "007", "+7" or "-0".
func integer(id string) (int64, bool) {
	number, err := strconv.ParseInt(id, 10, 64)
	var buffer [20]byte
	return number, err == nil && string(strconv.AppendInt(buffer[:0], number, 10)) == id
}

func isUUID(id string) bool {
	for i := range len(id) {
		c, dash := id[i], i == 8 || i == 13 || i == 18 || i == 23
		if dash != (c == '-') || !dash && (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			return false
		}
	}
	return len(id) == 36
}

// Member describes one member of an array column.
func (c *Column) Member() *Column {
	member := *c
	member.Array = false
	return &member
}
