package sqldialect

import (
	"cmp"
	"slices"
	"strings"
)

// IndexUse says whether an index can find rows by a column.
type IndexUse uint8

// The answers.
const (
	Unindexed    IndexUse = iota
	MaybeIndexed          // an expression, or a column of a view, whose indexes the catalogue does not show
	Indexed
)

// IsText reports whether a Postgres column is text or varchar, and so is compared by its collation alone.
func (c *Column) IsText() bool {
	return slices.Contains([]string{"text", "character varying"}, cmp.Or(c.Base, c.Type))
}

// IsPlainText reports whether a Postgres column is text that `=` compares byte for byte.
func (c *Column) IsPlainText() bool {
	return c.IsText() && slices.Contains([]string{`"default"`, `"C"`, `"POSIX"`}, c.Collation)
}

// SortsAsID reports whether the column's own order is that of a list: by value for an integer, and otherwise by the bytes of the id.
// That is not so for MariaDB's uuid, which sorts by its last group first, nor for a collation that pads with spaces, such as utf8mb4_bin.
func (s Server) SortsAsID(d Dialect, c *Column) bool {
	switch {
	case c.Class == Int:
		return true
	case d == Postgres:
		return c.Class == UUID || c.IsPlainText() && (c.Collation != `"default"` || s.ByteOrder)
	case d == MySQL && strings.HasPrefix(c.Type, "varchar"):
		return slices.Contains([]string{"utf8mb4_nopad_bin", "utf8mb4_0900_bin", "ascii_nopad_bin"}, c.Collation)
	}
	return d == MySQL && (strings.HasPrefix(c.Type, "varbinary") || strings.HasPrefix(c.Type, "binary"))
}

// SortsAsItCompares reports whether `>` with a parameter agrees with the column's own order. It does not for a MySQL enum.
func SortsAsItCompares(d Dialect, c *Column) bool {
	return c.Class == Int || c.Class == UUID || c.Class == Text && (d == Postgres || strings.Contains(c.Type, "char("))
}

// InTypeOf converts a parameter from Dialect.Key to a text column's own type and collation, so that the column's index can look it up.
func InTypeOf(d Dialect, c *Column, parameter string) string {
	if d == Postgres {
		return parameter + "::text::" + comparedAs(c) + " COLLATE " + cmp.Or(c.Collation, `"default"`)
	}
	return mysqlNear(c, parameter)
}

// IndexedByBytes reports whether, on Postgres, an index starts with the column in the collation "C".
func (t *Table) IndexedByBytes(column string) bool {
	return slices.ContainsFunc(t.Indexes, func(index Index) bool { return index.ByBytes && slices.Index(index.Columns, column) == 0 })
}
