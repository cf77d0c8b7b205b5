package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// access says how the rows that meet a condition can be found from the known side. A greater one is expected to read fewer rows.
type access uint8

const (
	rowByRow   access = iota // only by following the references of each row
	wholeTable               // by reading the table once
	otherTable               // by reading the smaller table that the rows refer to, and then by index
	byValue                  // by index, from a string or a boolean
	byEntity                 // by index, from known entities
)

// maxBranches bounds the selects of one UNION. SQLite takes 500.
const maxBranches = 200

type accessKey struct {
	alias     string
	condition *node
}

func (t *translator) accessTo(s scope, n *node) access {
	key := accessKey{s.alias, n}
	if _, known := t.accesses[key]; !known {
		t.accesses[key] = t.findAccess(s, n)
	}
	return t.accesses[key]
}

func (t *translator) findAccess(s scope, n *node) access {
	switch n.kind {
	case andNode:
		if driver := t.driverOf(s, n); driver != nil {
			return t.accessTo(s, driver)
		}
		return wholeTable
	case orNode:
		worst := byEntity
		for _, arg := range n.args {
			worst = min(worst, t.accessTo(s, arg))
		}
		return worst
	case idsNode:
		if !t.isIndexed(s, n.column) {
			return wholeTable
		} else if n.entities {
			return byEntity
		}
		return byValue
	case lookupNode:
		if n.lookup.inner != nil {
			return t.accessThrough(s, n.lookup, n.args[0])
		}
	}
	switch {
	case n.readsOtherRows():
		return rowByRow
	case t.testsIndexedColumn(s, n):
		return byValue
	}
	return wholeTable
}

func (t *translator) accessThrough(s scope, l *lookup, condition *node) access {
	if l.readsOuterRow || condition.mentions(s.alias) {
		return rowByRow
	}
	inner := t.accessTo(l.scope, condition)
	if inner == wholeTable && l.ofEntity {
		inner = otherTable
	}
	if !t.isIndexed(s, l.outer) {
		return min(inner, wholeTable)
	}
	return inner
}

// driverOf returns the conjunct by which to find rows, or nil if there is none. Among equals it takes one that reads other rows,
// since a grant is likely to hold of fewer rows than a guard such as `resource.org == principal.org`.
func (t *translator) driverOf(s scope, n *node) (driver *node) {
	var best access
	for _, conjunct := range n.operands(andNode) {
		next := t.accessTo(s, conjunct)
		if driver == nil || next > best || next == best && conjunct.readsOtherRows() && !driver.readsOtherRows() {
			driver, best = conjunct, next
		}
	}
	return driver
}

// columnsIn returns the table's own columns that e is made of, if it is just those columns of the scope's row.
func (t *translator) columnsIn(s scope, e sqldialect.Expr) []*sqldialect.Column {
	if s.rows == nil || e.Column.At(t.d, s.alias).SQL != e.SQL {
		return nil
	}
	return e.Column.Leaves()
}

// isIndexed reports whether an index can find the scope's rows by e. It gives the benefit of the doubt to views and expressions,
// whose indexes the catalogue does not show.
func (t *translator) isIndexed(s scope, e sqldialect.Expr) bool {
	return t.columnsIn(s, e) != nil && (t.Forced == listplan.KnownSide || s.rows.Index(t.d, e.Column) != sqldialect.Unindexed)
}

// testsIndexedColumn reports whether the condition is that an indexed column is true, is NULL, or equals a value.
func (t *translator) testsIndexedColumn(s scope, n *node) bool {
	var name string
	switch {
	case s.rows == nil:
		return false
	case n.kind == notNode:
		name = n.args[0].notNullColumn()
	case n.kind == textNode && len(n.args) == 0:
		var compared string
		if name, compared, _ = strings.Cut(n.texts[0], " = "); strings.Contains(compared, s.alias+".") {
			return false
		}
	}
	return slices.ContainsFunc(s.rows.Table.Columns, func(column *sqldialect.Column) bool {
		return column.At(t.d, s.alias).SQL == name && s.rows.Table.Indexed(column.Name)
	})
}

// missingIndexes lists the columns by which the known side would find rows, if they had an index.
func (t *translator) missingIndexes(s scope, n *node) (missing []string) {
	column := n.column
	switch {
	case n.kind == andNode || n.kind == orNode:
		for _, arg := range n.args {
			missing = append(missing, t.missingIndexes(s, arg)...)
		}
		return missing
	case n.kind == lookupNode && n.lookup.inner != nil:
		column, missing = n.lookup.outer, t.missingIndexes(n.lookup.scope, n.args[0])
	case !n.entities:
		return nil
	}
	if t.columnsIn(s, column) != nil && !t.isIndexed(s, column) {
		missing = append(missing, fmt.Sprintf("%s (%s)", s.rows.TableOf(column.Column).Name, strings.Join(column.Column.Names(), ", ")))
	}
	return missing
}
