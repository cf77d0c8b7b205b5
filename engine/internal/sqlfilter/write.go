package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// writer turns nodes into the SQL of one statement. Only the parameters are still marked in what it returns.
type writer struct {
	*translator
	stages     int      // how many recursions, each going on from the last, make one walk
	recursions []string // that it has written
	// countUpTo, if positive, says that the statement only counts rows up to that number. It then need not drop repeats.
	countUpTo int
	// walkLimit, if positive, is how many rows a walk down a tree should find at most. See boundedWalk.
	walkLimit int
	// keepExists stops MariaDB from turning an EXISTS into an IN, after which it can crash when a prepared statement runs again.
	// Only the scan in a caller's session has anything to gain from that.
	keepExists bool
}

func (t *translator) newWriter() *writer { return &writer{translator: t, stages: 1} }

// condition writes a test of one row, which follows that row's references.
func (w *writer) condition(n *node) string {
	switch {
	case n.isConstant():
		return n.String()
	case n.kind == andNode:
		return bracket(" AND ", mapSlice(n.args, w.condition))
	case n.kind == orNode:
		return bracket(" OR ", mapSlice(cheapFirst(n.args), w.condition))
	case n.kind == notNode:
		return w.negated(n.args[0])
	case n.kind == idsNode:
		return w.ids(n.column, n.ids)
	case n.kind == lookupNode && w.mayClimb(n.lookup, n.args[0]):
		return w.boundedWalk(n.lookup, n.args[0])
	case n.kind == lookupNode && n.lookup.walk != nil:
		return w.hashed(w.amongKeys(n.lookup, w.keysOf(n.lookup, n.args[0])))
	case n.kind == lookupNode:
		return w.subquery(n.lookup, n.args[0])
	}
	var sql strings.Builder
	for i, arg := range n.args {
		sql.WriteString(n.texts[i] + w.condition(arg))
	}
	return sql.String() + n.texts[len(n.args)]
}

// cheapFirst puts the tests of the row's own columns first, since a database stops at the first operand that decides.
func cheapFirst(operands []*node) []*node {
	own := slices.DeleteFunc(slices.Clone(operands), (*node).readsOtherRows)
	return append(own, slices.DeleteFunc(slices.Clone(operands), func(n *node) bool { return !n.readsOtherRows() })...)
}

// hashed makes Postgres hash the subquery of an IN once. Within another subquery it would otherwise join it, and run it again for each outer row.
func (w *writer) hashed(in string) string {
	if w.d != sqldialect.Postgres {
		return in
	}
	return "(" + in + ") IS TRUE"
}

func (w *writer) negated(n *node) string {
	if n.kind == lookupNode && n.lookup.walk == nil && !w.Mapping.Catalog.Server.MariaDB { // See keepExists.
		return "NOT " + w.condition(n)
	}
	if column := n.notNullColumn(); column != "" {
		return column + " IS NULL"
	}
	return "(" + w.condition(n) + ") IS NOT TRUE"
}

// notNullColumn returns the column if the whole condition is `column IS NOT NULL`, and otherwise "".
func (n *node) notNullColumn() string {
	if n.kind != textNode || len(n.args) > 0 {
		return ""
	}
	if column, is := strings.CutSuffix(n.texts[0], " IS NOT NULL"); is && !strings.Contains(column, " ") {
		return column
	}
	return ""
}

// where writes the conjuncts of a WHERE or an ON, after any that are written already.
func (w *writer) where(n *node, written ...string) string {
	conjuncts := slices.Concat(written, mapSlice(n.operands(andNode), w.condition))
	if len(conjuncts) == 0 {
		return Always
	}
	return joinAll(" AND ", conjuncts)
}

func (w *writer) subquery(l *lookup, condition *node) string {
	var matches []string
	if l.inner != nil {
		matches = []string{w.equalIDs(l.inner.At(w.d, l.alias), l.outer)}
	}
	where := w.where(condition, matches...)
	if w.keepExists || w.cachesWrongly(where) {
		where += neverCached
	}
	// Postgres plans a subquery as if every row were wanted, and would hash its whole table for the first page.
	if w.Paged && w.d == sqldialect.Postgres && l.inner != nil {
		where += " OFFSET 0"
	}
	return fmt.Sprintf("EXISTS (SELECT 1 FROM %s %s WHERE %s)", l.from, l.alias, where)
}

// amongKeys writes the test that the lookup's outer column holds one of the keys that a subquery gives. The database runs that once.
func (w *writer) amongKeys(l *lookup, keys string) string {
	outer, key := l.outer.SQL, w.keyAt(l.inner, keysAlias)
	if l.readsOuterRow { // MariaDB does not let a subquery after FROM do that.
		return w.d.Bytes(l.outer) + " IN (" + keys + ")"
	}
	if !w.compareAsTheyAre(l.outer.Column, l.inner) {
		outer, key.SQL = w.d.Bytes(l.outer), w.d.Bytes(key)
	}
	return fmt.Sprintf("%s IN (SELECT %s FROM (%s) %s)", outer, key.SQL, keys, keysAlias)
}

func bracket(operator string, operands []string) string {
	if len(operands) == 1 {
		return operands[0]
	}
	return "(" + joinAll(operator, operands) + ")"
}

// joinAll brackets a long list by halves. SQLite bounds the depth of an expression, and a flat chain is as deep as it is long.
func joinAll(operator string, operands []string) string {
	const maxChain = 64
	if half := len(operands) / 2; len(operands) > maxChain {
		return bracket(operator, operands[:half]) + operator + bracket(operator, operands[half:])
	}
	return strings.Join(operands, operator)
}
