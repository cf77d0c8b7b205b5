package sqlfilter

import (
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// ofCallersRow turns a condition on the mapping's rows into one on the caller's table. That table lacks the mapping's expressions,
// so if there are any, the condition is asked of the mapping's row with the same id.
func (t *translator) ofCallersRow(condition string) string {
	caller, rows := t.d.Quote(t.Alias), t.root.Rows
	if !rows.Computes || condition == Never {
		return and(t.passesRowFilter(caller), condition)
	}
	found := fmt.Sprintf("EXISTS (SELECT 1 FROM %s %s WHERE %s)", rows.SQL, t.alias, t.uncached(and(t.sameID(t.alias, caller), condition)))
	if rows.Unique(t.root.ID) {
		return found
	}
	return and(t.passesRowFilter(caller), found)
}

// sameID returns the condition that two rows of the root's table agree in the columns that their ids are made of.
func (t *translator) sameID(row, caller string) string {
	var same []string
	for _, column := range t.root.IDColumns {
		a, b := column.At(t.d, row), column.At(t.d, caller)
		equal := t.d.Equal(a, b)
		if column.Nullable && !slices.Contains(t.root.ID.Leaves(), column) { // An expression may make an id of a NULL.
			equal = or(equal, and(a.SQL+" IS NULL", b.SQL+" IS NULL"))
		}
		same = append(same, equal)
	}
	return and(same...)
}

// passesRowFilter returns the condition that the caller's row meets the mapping's `where`. That SQL cannot stand directly in the caller's
// statement, where its column names may be ambiguous. So a subquery looks for a row that meets it and has the same id.
// If ids are not unique, a deleted row may share the id of a live one, and the filtered columns must be equal too.
func (t *translator) passesRowFilter(caller string) string {
	rows := t.root.Rows
	if rows.Where == "" {
		return Always
	}
	var columns []*sqldialect.Column
	selected := "*"
	if !rows.Unique(t.root.ID) {
		columns = sqlmap.ColumnsIn(t.d, rows.Table, rows.Where)
	}
	if rows.Table.Inherited {
		selected, columns = "*, tableoid", append(columns, &sqldialect.Column{Name: "tableoid"})
	}
	return t.exists(fmt.Sprintf("(SELECT %s FROM %s WHERE %s\n)", selected, rows.Table.Name.SQL(t.d), rows.Where), func(alias string) string {
		same := []string{t.sameID(alias, caller)}
		for _, column := range columns {
			same = append(same, t.same(column.At(t.d, alias), column.At(t.d, caller)))
		}
		return and(same...)
	})
}
