package sqlfilter

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// candidates splits the condition for the allowed rows: the known side finds the rows that meet `found`, and `rest` is then asked of each.
type candidates struct {
	access      access
	found, rest *node
	// exact says that the IDColumns of a row that was found match no other row, and spell its id.
	exact bool
}

func (t *translator) rootScope() scope {
	return scope{from: t.root.Rows.SQL, alias: t.alias, rows: &t.root.Rows}
}

func (t *translator) candidatesOf(allowed *node) candidates {
	s := t.rootScope()
	driver := t.driverOf(s, allowed)
	if driver == nil || driver.isConstant() || !t.canRejoin() {
		return candidates{access: rowByRow}
	}
	var found, rest []*node
	for _, conjunct := range allowed.operands(andNode) {
		if conjunct != driver && conjunct.readsOtherRows() {
			rest = append(rest, conjunct)
		} else {
			found = append(found, conjunct)
		}
	}
	c := candidates{access: t.accessTo(s, driver), found: t.allOf(found...), rest: allowed}
	c.exact = s.rows.Unique(t.root.ID) && !slices.ContainsFunc(t.root.IDColumns, func(column *sqldialect.Column) bool {
		// On Postgres a unique index may compare in another collation than its column does. On MySQL a UNION drops a decimal's ZEROFILL.
		return t.d == sqldialect.Postgres && !t.equalityIsExact(column) || t.d == sqldialect.MySQL && column.Class == sqldialect.Decimal
	})
	if c.exact {
		c.rest = t.allOf(rest...)
	}
	return c
}

// rowKey returns the columns by which a row that was found is looked up again.
func (t *translator) rowKey() *sqldialect.Column {
	if slices.ContainsFunc(t.root.ID.Leaves(), func(column *sqldialect.Column) bool { return column.Computed }) {
		return sqldialect.KeyColumn(t.root.IDColumns)
	}
	return t.root.ID
}

// canRejoin reports whether `=` on the rowKey finds each row that has an id, by index.
func (t *translator) canRejoin() bool {
	key := t.rowKey()
	return len(t.root.IDColumns) > 0 && t.isIndexed(t.rootScope(), key.At(t.d, t.alias)) && !slices.ContainsFunc(key.Leaves(), func(column *sqldialect.Column) bool {
		return column.Nullable && !slices.Contains(t.root.ID.Leaves(), column) ||
			t.d != sqldialect.SQLite && column.Class != sqldialect.Int && column.Class != sqldialect.Text && column.Class != sqldialect.UUID && column.Class != sqldialect.Decimal
	})
}

// foundRows writes a select for the rowKey of each candidate. The columns keep their own types, so that their index finds the row again.
func (w *writer) foundRows(c candidates) string {
	columns := w.rowKey().Leaves()
	output := numbered(mapSlice(columns, func(column *sqldialect.Column) string {
		if w.d == sqldialect.SQLite {
			return column.At(w.d, w.alias).SQL + " COLLATE BINARY"
		}
		return column.At(w.d, w.alias).SQL
	}))
	return union(w.selects(w.rootScope(), c.found, output, columns))
}

// rowKeyPairs returns the rowKey's columns in a row, and what each must equal in foundRows.
// SQLite compares text twice: as the column's index does, and by bytes.
func (t *translator) rowKeyPairs(row string) (own, found []string) {
	for i, column := range t.rowKey().Leaves() {
		sql, key := column.At(t.d, row).SQL, fmt.Sprintf("%s.k%d", keysAlias, i+1)
		if own, found = append(own, sql), append(found, key); t.d == sqldialect.SQLite {
			own, found = append(own, sql+" COLLATE BINARY"), append(found, key)
		}
	}
	return own, found
}

// areFewerThan reports whether there are fewer candidates than that. It stops counting there, so its cost does not grow with theirs.
// It may count too many: a row once for each branch that finds it, and also if it fails a test that no index serves.
func (c *Condition) areFewerThan(ctx context.Context, db Database, most int) (bool, error) {
	t, found := c.t, c.candidates.found
	for _, conjunct := range found.operands(andNode) {
		if conjunct.kind == idsNode && conjunct.column.SQL == t.root.ID.At(t.d, t.alias).SQL && c.candidates.exact && len(conjunct.ids) < most {
			return true, nil
		}
	}
	w := t.newWriter()
	w.countUpTo = most
	selects := w.selects(t.rootScope(), found, "1 AS k1", nil)
	all := strings.Join(selects, " UNION ALL ")
	if w.d == sqldialect.MySQL { // It runs a UNION to its end before it skips any row.
		all = "SELECT 1 FROM (" + w.unionAll(selects, most) + ") " + keysAlias
	}
	last, err := c.selectValue(ctx, db, "counting candidates", w, fmt.Sprintf("%s LIMIT 1 OFFSET %d", all, most-1))
	return last == nil && err == nil, err
}
