package sqlmap

import (
	"cmp"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// TableOf returns the table that a column of the rows lies in. For a key of several columns it is that of the last.
func (r *Rows) TableOf(column *sqldialect.Column) *sqldialect.Table {
	leaves := column.Leaves()
	return cmp.Or(leaves[len(leaves)-1].Joined, r.Table)
}

// Index says whether an index can find the rows by a column. For a key of several columns, one on the last will do:
// those before it are as a rule shared by many rows, as a tenant's id is.
func (r *Rows) Index(d sqldialect.Dialect, column *sqldialect.Column) sqldialect.IndexUse {
	leaves, table := column.Leaves(), r.TableOf(column)
	switch last := leaves[len(leaves)-1]; {
	case d == sqldialect.Postgres && last.Class == sqldialect.Other: // It is compared as text.
		return sqldialect.Unindexed
	case table.Indexed(column.Names()...) || table.Indexed(last.Name):
		return sqldialect.Indexed
	case last.Computed || table.View:
		return sqldialect.MaybeIndexed
	}
	return sqldialect.Unindexed
}
