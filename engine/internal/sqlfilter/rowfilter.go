package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// passesRowFilter cannot put the mapping's own SQL into the caller's statement, where its names may be ambiguous.
// It looks for a row that passes and has the same id. A deleted row may share that id, so then more columns must be the same.
func (t *translator) passesRowFilter() string {
	rows := t.root.Rows
	if rows.Where == "" {
		return Always
	}
	var columns []*sqldialect.Column
	selected := "*"
	if !rows.Table.Unique(t.root.ID.Name) {
		columns = t.tellingColumns()
	}
	if rows.Table.Inherited {
		selected, columns = "*, tableoid", append(columns, &sqldialect.Column{Name: "tableoid"})
	}
	return t.exists(fmt.Sprintf("(SELECT %s FROM %s WHERE %s\n)", selected, rows.Table.Name.SQL(t.d), rows.Where), func(alias string) string {
		same := []string{t.d.Equal(t.root.ID.At(t.d, alias), t.root.ID.At(t.d, t.alias))}
		for _, column := range columns {
			same = append(same, t.same(column.At(t.d, alias), column.At(t.d, t.alias)))
		}
		return and(same...)
	})
}

// tellingColumns lists the columns that tell a row that passes the filter from one that does not: those that the filter names.
// If it may read the row as a whole, as in `is_live(docs)`, they all do.
func (t *translator) tellingColumns() []*sqldialect.Column {
	table, where := t.root.Rows.Table, strings.ToLower(t.root.Rows.Where)
	named := slices.DeleteFunc(slices.Clone(table.Columns), func(column *sqldialect.Column) bool {
		// A quote within a name is doubled in SQL.
		return !strings.ContainsAny(column.Name, "\"`") && !strings.Contains(where, strings.ToLower(column.Name))
	})
	if len(named) == 0 || t.d == sqldialect.Postgres && strings.Contains(where, strings.ToLower(table.Name.Name)) {
		return slices.Clone(table.Columns)
	}
	return named
}
