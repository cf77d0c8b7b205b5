package sqldialect

import (
	"slices"
	"strings"
)

// Class is a family of column types that are read and compared alike.
type Class uint8

// The classes.
const (
	Other   Class = iota // read as its text, and never found through an index
	Untyped              // SQLite: may hold anything
	Bool
	Int
	Text
	UUID
	Decimal
	Float
	Time // a timestamp or a date; without a zone it is in UTC
	Interval
	Inet
	JSON
)

// Column describes a column of a table or view.
type Column struct {
	Name     string
	Type     string // as the database spells it; on Postgres, that of an array's members
	Class    Class  // for an array, that of its members
	Array    bool
	Nullable bool
	// Base is, on Postgres, the type beneath a domain.
	Base string
	// Charset (MySQL only) and Collation are those of a text column, ready for a statement.
	Charset, Collation string
	// References is the table that a foreign key of this column alone points at.
	References TableName
}

// TableName names a table or view. Schema is empty for one that is found without it.
type TableName struct{ Schema, Name string }

// String writes the name as a mapping does.
func (n TableName) String() string {
	part := func(name string) string {
		if strings.ContainsAny(name, `."`) {
			return quote(name, `"`)
		}
		return name
	}
	if n.Schema == "" {
		return part(n.Name)
	}
	return part(n.Schema) + "." + part(n.Name)
}

// SQL writes the name for a statement.
func (n TableName) SQL(d Dialect) string {
	if n.Schema == "" {
		return d.Quote(n.Name)
	}
	return d.Quote(n.Schema) + "." + d.Quote(n.Name)
}

// Table describes a table or view.
type Table struct {
	Name    TableName
	View    bool
	Columns []*Column
	Indexes []Index
}

// Index lists the leading plain columns of an index.
type Index struct {
	Columns         []string
	Primary, Unique bool // Unique only if it covers every row
}

// Column finds a column as the dialect would, or returns nil.
func (t *Table) Column(d Dialect, name string) *Column {
	for _, column := range t.Columns {
		if column.Name == name || d != Postgres && strings.EqualFold(column.Name, name) {
			return column
		}
	}
	return nil
}

// Indexed reports whether an index starts with these columns, in any order.
func (t *Table) Indexed(columns ...string) bool {
	return slices.ContainsFunc(t.Indexes, func(index Index) bool {
		return len(index.Columns) >= len(columns) &&
			!slices.ContainsFunc(columns, func(name string) bool { return !slices.Contains(index.Columns[:len(columns)], name) })
	})
}

// Unique reports whether no two rows can agree in the column.
func (t *Table) Unique(column string) bool {
	return slices.ContainsFunc(t.Indexes, func(index Index) bool { return index.Unique && slices.Equal(index.Columns, []string{column}) })
}

// Filter is a condition, in the mapping's own SQL, on the rows of a table.
type Filter struct {
	Table TableName
	Where string
}

// Catalog is what a database says of the tables and filters that a mapping names.
type Catalog struct {
	Tables  map[TableName]*Table // without those that do not exist
	Refused map[Filter]string    // why the database does not accept a filter
}
