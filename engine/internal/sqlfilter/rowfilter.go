package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// passesRowFilter returns the condition that the caller's row meets the mapping's `where`. That SQL cannot stand directly in the caller's
// statement, where its column names may be ambiguous. So a subquery looks for a row that meets it and has the same id.
// If ids are not unique, a deleted row may share the id of a live one, and the filtered columns must be equal too.
func (t *translator) passesRowFilter() string {
	rows := t.root.Rows
	if rows.Where == "" {
		return Always
	}
	var columns []*sqldialect.Column
	selected := "*"
	if !rows.Table.Unique(t.root.ID.Name) {
		columns = t.filteredColumns()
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

// filteredColumns lists the columns that the `where` names. It lists all of them if the `where` may read the whole row, as `is_live(docs)` does.
func (t *translator) filteredColumns() []*sqldialect.Column {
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
