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

// Column describes a column of a table or view. A mapping also makes columns of expressions and of keys.
type Column struct {
	Name     string // of an expression, its text
	Type     string // as the database spells it; on Postgres, that of an array's members
	Class    Class  // for an array, that of its members
	Array    bool
	Nullable bool
	// TypeID is, on Postgres, the oid of the column's own type.
	TypeID int64
	// Base is, on Postgres, the type beneath a domain.
	Base string
	// Charset (MySQL only) and Collation are those of a text column, ready for a statement.
	Charset, Collation string
	// References is the table that a foreign key of this column alone points at.
	References TableName

	// As is the name that it has in a mapping's rows, if it is an expression or belongs to a joined table.
	As string
	// Computed says that it is an expression, and Joined is the joined table that it belongs to.
	Computed bool
	Joined   *Table
	// Parts are the columns of a key of several. See KeyColumn.
	Parts []*Column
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
	// Inherited says, on Postgres, that it has child tables, which its constraints do not bind.
	Inherited bool
	// TypeID is, on Postgres, the oid of the table's row type.
	TypeID int64
	// Signature changes with the table's definition. It is empty where the database has no quick way to tell.
	Signature string
}

// Index lists the leading plain columns of an index.
type Index struct {
	Columns         []string
	Primary, Unique bool // Unique only if it covers every row
	// PartlyUnique says that it is unique among the rows that meet its own condition.
	PartlyUnique bool
	// ByBytes says, on Postgres, that its first column has the collation "C".
	ByBytes bool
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
		return len(index.Columns) >= len(columns) && containsAll(index.Columns[:len(columns)], columns)
	})
}

// Unique reports whether no two rows can agree in all these columns.
func (t *Table) Unique(columns ...string) bool {
	return !t.Inherited && t.keyedBy(columns)
}

func (t *Table) keyedBy(columns []string) bool {
	return slices.ContainsFunc(t.Indexes, func(index Index) bool { return index.Unique && containsAll(columns, index.Columns) })
}

func containsAll(names, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(names, name) })
}

// WiderKey returns the columns of a key of which these are only a part, or nil if there is none or they are a key themselves.
func (t *Table) WiderKey(columns ...string) []string {
	var key []string
	for _, index := range t.Indexes {
		if index.Unique && containsAll(index.Columns, columns) && (key == nil || index.Primary) && !t.keyedBy(columns) {
			key = index.Columns
		}
	}
	return key
}

// Relation is, on Postgres, a table or unique index that reading some rows rests on, perhaps through a view, a partition or a subquery.
type Relation struct {
	Name string
	OID  int64
	// File changes when a migration rewrites the relation. It is 0 for one that holds no rows itself.
	File        int64
	RowSecurity bool
}

// Server says which of a dialect's variants a database is.
type Server struct {
	MariaDB bool
	// FloatEpoch says that `extract` gives a float, as it does before Postgres 14.
	FloatEpoch bool
	// ByteOrder says, on Postgres, that the default collation sorts by bytes.
	ByteOrder bool
	// JSONText says that SQL can look into JSON that is kept as text. That takes MariaDB 10.11, or a Postgres database in UTF-8.
	JSONText bool
}

// Filter is a condition, in the mapping's own SQL, on the rows of a table.
type Filter struct {
	Table TableName
	Where string
}

// Expression is a mapping's own SQL for a value, with the tables that it reads as they stand after FROM.
type Expression struct{ SQL, From string }

// Description is what a database says of an Expression.
type Description struct {
	Column  Column // its type
	Refused string // why the database does not accept it
	Beneath []Relation
}

// Catalog is what a database says of the tables, filters and expressions that a mapping names.
type Catalog struct {
	Server  Server
	Tables  map[TableName]*Table // without those that do not exist
	Refused map[Filter]string    // why the database does not accept a filter, or cannot describe its table
	Beneath map[Filter][]Relation

	Expressions map[Expression]Description
}
