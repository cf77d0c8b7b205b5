package sqlmap

import "github.com/shingle-authz/shingle/internal/sql/sqldialect"

// Rows are those of a table, or of a join, that pass their conditions.
type Rows struct {
	Table *sqldialect.Table
	Joins []Join
	// Where is the mapping's `where`, `since` and `until` as one condition on the table. It is empty for all rows.
	Where string
	// SQL stands after FROM, before an alias. It has the conditions in it, and every column that is mapped.
	SQL string
	// Computes says that SQL has columns which the table lacks: expressions, or columns of joined tables.
	Computes bool
	// Upcoming is like SQL, for the rows that will begin or cease to count as time passes. It also has WaitColumn.
	// It is empty if the rows have no `since` or `until`.
	Upcoming string
	// Beneath lists, on Postgres, what the rows are read from.
	Beneath []sqldialect.Relation
	// Typed lists what else, besides the columns that a statement reads of Table, must keep its type for SQL to be read rightly.
	Typed []Typed
}

// Typed is a column of a table, or else an expression with the Column that describes it.
type Typed struct {
	Table      *sqldialect.Table
	Expression sqldialect.Expression
	Column     *sqldialect.Column
}

// Tables lists the table and those that are joined to it.
func (r *Rows) Tables() []*sqldialect.Table {
	tables := []*sqldialect.Table{r.Table}
	for _, join := range r.Joins {
		tables = append(tables, join.Table)
	}
	return tables
}

// Unique reports whether no two of the rows can agree in the column, which may be a key of several.
func (r *Rows) Unique(column *sqldialect.Column) bool {
	return r.Joins == nil && r.Table.Unique(column.Names()...)
}
