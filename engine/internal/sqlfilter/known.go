package sqlfilter

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// This file turns a condition around. Where `condition` goes from a row to what it refers to, `keysOf` starts at the known ids
// and joins back to the rows: from a user to memberships, to projects, to issues. Both hold of exactly the same rows.

// keysAlias names a subquery of keys, whose columns are k1, k2 and so on. No condition stands inside its scope and refers to another by that name.
const keysAlias = "shingle_keys"

// branch is one select of a UNION: the rows that a lookup or an array of ids leads back to, or all if that is nil, and that pass the tests.
type branch struct {
	through *node
	tests   []*node
}

func (w *writer) branchesOf(s scope, n *node) []branch {
	var branches []branch
	switch {
	case n.isConstant(), w.accessTo(s, n) == rowByRow, w.accessTo(s, n) == wholeTable && !n.readsOtherRows():
	case n.kind == lookupNode && n.lookup.inner != nil, n.kind == idsNode && w.takesArray(n.ids) && w.equalityIsExact(n.column.Column):
		return []branch{{through: n}}
	case n.kind == orNode:
		for _, arg := range n.args {
			branches = append(branches, w.branchesOf(s, arg)...)
		}
	case n.kind == andNode:
		driver := w.driverOf(s, n)
		others := slices.DeleteFunc(slices.Clone(n.args), func(arg *node) bool { return arg == driver })
		for _, b := range w.branchesOf(s, driver) {
			branches = append(branches, branch{b.through, slices.Concat(b.tests, others)})
		}
	}
	if branches == nil || len(branches) > maxBranches {
		return []branch{{tests: []*node{n}}}
	}
	return branches
}

// selects writes one select for each branch of the condition. kept lists the columns that the output reads.
func (w *writer) selects(s scope, n *node, output string, kept []*sqldialect.Column) []string {
	return mapSlice(w.branchesOf(s, n), func(b branch) string {
		tests := w.allOf(b.tests...)
		if w.countUpTo > 0 && s.alias == w.alias { // Then the count reads only indexes of the table.
			tests = w.allOf(slices.DeleteFunc(slices.Clone(tests.operands(andNode)), func(test *node) bool {
				return test.readsOtherRows() || w.accessTo(s, test) <= wholeTable
			})...)
		}
		if b.through == nil {
			return fmt.Sprintf("SELECT %s FROM %s %s WHERE %s", output, s.from, s.alias, w.where(tests))
		}
		var keys string
		l := b.through.lookup
		if l != nil {
			keys = w.keysOf(l, b.through.args[0])
		} else {
			l = &lookup{inner: b.through.column.Column, outer: b.through.column}
			keys = "SELECT unnest(" + w.array(b.through.ids, sqldialect.PostgresKey(l.inner).Type) + ") AS k1"
		}
		if !w.isIndexed(s, l.outer) {
			return fmt.Sprintf("SELECT %s FROM %s %s WHERE %s", output, s.from, s.alias, w.where(tests, w.amongKeys(l, keys)))
		}
		on := w.where(tests, w.equalIDs(l.outer, w.keyAt(l.inner, keysAlias)))
		return fmt.Sprintf("SELECT %s FROM (%s) %s%s", output, keys, keysAlias, w.join(s, l.outer.Column, on, kept))
	})
}

// keysOf writes a select for the ids in the lookup's inner column, of the rows that meet the condition. See keyAt.
func (w *writer) keysOf(l *lookup, condition *node) string {
	switch {
	case l.readsOuterRow:
		return l.walk(w, l.scope, condition)
	case l.walk != nil:
		return w.smallSet(l.inner, l.walk(w, l.scope, condition))
	case w.countUpTo == 0:
		return w.distinctKeys(l.scope, l.inner, condition)
	case w.d == sqldialect.MySQL: // It runs a UNION to its end before it joins the first row.
		return w.unionAll(w.selects(l.scope, condition, w.keyOutput(l.inner, l.alias), l.inner.Leaves()), 4*w.countUpTo)
	}
	return strings.Join(w.selects(l.scope, condition, w.keyOutput(l.inner, l.alias), l.inner.Leaves()), " UNION ALL ")
}

func (w *writer) distinctKeys(s scope, column *sqldialect.Column, condition *node) string {
	return strings.Join(w.selects(s, condition, w.keyOutput(column, s.alias), column.Leaves()), " UNION ")
}

// smallSet hides a walk's size from Postgres, which takes any recursion for a large one.
// That estimate can keep it from hashing the walk, and in a caller's session sets off the JIT. A count must be able to end a walk early.
func (w *writer) smallSet(column *sqldialect.Column, keys string) string {
	if w.countUpTo > 0 || w.d != sqldialect.Postgres || column.Parts != nil {
		return keys
	}
	return "SELECT unnest(ARRAY(" + keys + ")) AS k1"
}

// unionAll joins selects, and stops at the limit.
func (w *writer) unionAll(selects []string, limit int) string {
	tail := " LIMIT " + strconv.Itoa(limit)
	if w.d == sqldialect.MySQL && len(selects) > 1 {
		selects = mapSlice(selects, func(sql string) string { return "(" + sql + tail + ")" })
	}
	return strings.Join(selects, " UNION ALL ") + tail
}

// join writes a join to the scope's rows. If the column has an index, the database must use it for each row on the left:
// its planner cannot know how few those are.
func (w *writer) join(s scope, by *sqldialect.Column, on string, kept []*sqldialect.Column) string {
	keyword := "JOIN"
	switch {
	case s.rows.Index(w.d, by) != sqldialect.Indexed:
	case w.d == sqldialect.Postgres:
		return w.lateral(s, w.columnsAt(s.alias, kept), on)
	case w.d == sqldialect.MySQL:
		keyword = "STRAIGHT_JOIN"
	default:
		keyword = "CROSS JOIN"
	}
	return fmt.Sprintf(" %s %s %s ON %s", keyword, s.from, s.alias, on)
}

// lateral needs its OFFSET, or Postgres would make a plain join of it.
func (*writer) lateral(s scope, output []string, where string) string {
	return fmt.Sprintf(" CROSS JOIN LATERAL (SELECT %s FROM %s %s WHERE %s OFFSET 0) %[3]s", strings.Join(output, ", "), s.from, s.alias, where)
}

func (t *translator) columnsAt(alias string, columns []*sqldialect.Column) []string {
	return slices.Compact(slices.Sorted(slices.Values(mapSlice(columns, func(column *sqldialect.Column) string { return column.At(t.d, alias).SQL }))))
}

// keyOutput writes the select list for a subquery of keys. They are in a form in which UNION drops only equal ids.
func (t *translator) keyOutput(column *sqldialect.Column, alias string) string {
	return t.keysOutput(column.At(t.d, alias))
}

// keysOutput is keyOutput for several ids.
func (t *translator) keysOutput(ids ...sqldialect.Expr) string {
	return numbered(mapSlice(slices.Concat(mapSlice(ids, sqldialect.Expr.Leaves)...), t.exactKey))
}

func (t *translator) exactKey(part sqldialect.Expr) string {
	if t.equalityIsExact(part.Column) {
		return part.SQL
	}
	return t.d.Bytes(part)
}

func numbered(values []string) string {
	named := make([]string, len(values))
	for i, value := range values {
		named[i] = fmt.Sprintf("%s AS k%d", value, i+1)
	}
	return strings.Join(named, ", ")
}

var keyColumn = regexp.MustCompile(`\.k[0-9]+$`)

// isKey reports whether e is a column of a subquery of keys. A table's column would be quoted.
func isKey(e sqldialect.Expr) bool { return keyColumn.MatchString(e.SQL) }

// keyAt returns the id in a subquery of the column's keys.
func (t *translator) keyAt(column *sqldialect.Column, alias string) sqldialect.Expr {
	parts := make([]sqldialect.Expr, len(column.Leaves()))
	for i, leaf := range column.Leaves() {
		parts[i] = sqldialect.Expr{SQL: alias + ".k" + strconv.Itoa(i+1), Column: leaf}
	}
	return sqldialect.KeyExpr(t.d, parts...)
}
