package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// This file writes a condition on two unknown rows, a principal and a resource. Subqueries would be run for every pair.
// So lookups become joins, and each way in which an OR relates the two becomes a select of its own. The database chooses the order.

// pairing is the second unknown row of a translator.
type pairing struct {
	scope
	entity *sqlmap.Entity
	id     sqldialect.Expr
	// equalities holds the two columns of each condition that compares them.
	equalities map[*node][2]sqldialect.Expr
}

func (t *translator) addPrincipal(name types.EntityType) error {
	entity := t.mapped(name)
	if entity == nil {
		return t.gap
	}
	s := scope{from: entity.Rows.SQL, alias: t.newAlias(), rows: &entity.Rows}
	t.pair = &pairing{scope: s, entity: entity, id: entity.ID.At(t.d, s.alias), equalities: map[*node][2]sqldialect.Expr{}}
	t.noteRequired(s)
	return nil
}

// equalColumns returns the condition that two columns hold the same id or string.
func (t *translator) equalColumns(a, b sqldialect.Expr) string {
	if t.pair == nil {
		return t.d.Equal(a, b)
	}
	n := t.parse("(" + t.joinable(a, b) + ")")
	t.pair.equalities[n] = [2]sqldialect.Expr{a, b}
	return n.String()
}

// joinable is equalIDs in a form in which an index on either column serves. Postgres can also hash.
func (t *translator) joinable(a, b sqldialect.Expr) string {
	if t.d == sqldialect.Postgres || t.compareAsTheyAre(a.Column, b.Column) {
		return t.equalIDs(a, b)
	}
	return t.equalIDs(a, b) + " AND " + t.equalIDs(b, a)
}

// join is one select: the rows of some lookups, and tests of them.
type join struct {
	lookups []*lookup
	tests   []*node
}

// maxJoins bounds the selects for one condition, and maxJoined the lookups in one. Past those, a condition stays a test.
const maxJoins, maxJoined = 24, 12

// joinsOf returns joins that together hold wherever the base and the condition do. It splits those ORs for which split says so.
func joinsOf(base join, condition *node, split func(join, *node) bool) []join {
	j := join{slices.Clone(base.lookups), slices.Clone(base.tests)}
	j.add(condition)
	at := slices.IndexFunc(j.tests, func(n *node) bool { return n.kind == orNode && split(j, n) })
	if at < 0 {
		return []join{j}
	}
	var joins []join
	rest := join{j.lookups, slices.Delete(slices.Clone(j.tests), at, at+1)}
	for _, operand := range j.tests[at].args {
		if joins = append(joins, joinsOf(rest, operand, split)...); len(joins) > maxJoins {
			return []join{j}
		}
	}
	return joins
}

func (j *join) add(condition *node) {
	for _, n := range condition.operands(andNode) {
		switch l := n.lookup; {
		case slices.Contains(j.lookups, l) && l.unique:
			j.add(n.args[0])
		case l == nil, l.walk != nil, l.inner == nil && !strings.HasPrefix(l.from, "unnest("), slices.Contains(j.lookups, l), len(j.lookups) == maxJoined:
			j.tests = append(j.tests, n)
		default:
			j.lookups = append(j.lookups, l)
			j.add(n.args[0])
		}
	}
}

// reachedFrom reports whether SQL reads the row with that alias, or one that the join looks up from there.
func (j *join) reachedFrom(alias, sql string) bool {
	return sql == alias || strings.Contains(sql, alias+".") || slices.ContainsFunc(j.lookups, func(l *lookup) bool {
		return l.startsAt(alias) && j.reachedFrom(l.alias, sql)
	})
}

func (l *lookup) startsAt(alias string) bool {
	return l.outer.SQL == alias || strings.Contains(l.outer.SQL, alias+".") || l.inner == nil && strings.Contains(l.from, alias+".")
}

// relates reports whether an equality leads from the resource to the principal, so that the database need not try every pair.
func (t *translator) relates(j join) bool {
	return slices.ContainsFunc(j.tests, func(n *node) bool {
		columns, is := t.pair.equalities[n]
		leads := func(from, to sqldialect.Expr) bool {
			return j.reachedFrom(t.alias, from.SQL) && j.reachedFrom(t.pair.alias, to.SQL)
		}
		return is && (leads(columns[0], columns[1]) || leads(columns[1], columns[0]))
	})
}

func (n *node) any(test func(*node) bool) bool {
	return test(n) || slices.ContainsFunc(n.args, func(arg *node) bool { return arg.any(test) })
}

func (t *translator) pairJoins(condition *node) []join {
	isEquality := func(n *node) bool { _, is := t.pair.equalities[n]; return is }
	return joinsOf(join{}, condition, func(j join, n *node) bool { return !t.relates(j) && n.any(isEquality) })
}

// Joins reports whether the database can count the pairs without trying them all. It cannot if a policy compares the two by other means
// than equal columns, or walks a hierarchy from one to the other. It is then quicker to take one principal at a time.
func (d *Difference) Joins() bool {
	walksForEachPair := func(n *node) bool { return n.lookup != nil && n.lookup.readsOuterRow }
	for _, terms := range [][]term{d.gained, d.lost} {
		joined := mapSlice(terms, func(each term) *node { return each.condition })
		if slices.ContainsFunc(append(joined, d.bad, d.changedBad), func(n *node) bool { return n.any(walksForEachPair) }) {
			return false
		}
		if broad := d.broadTerm(terms); broad != nil {
			joined = []*node{d.t.allOf(broad.base, broad.exceptions)}
		}
		for _, condition := range joined {
			if condition.String() != Never && slices.ContainsFunc(d.t.pairJoins(condition), func(j join) bool { return !d.t.relates(j) }) {
				return false
			}
		}
	}
	return true
}

func (w *writer) pairSelects(condition *node, output string, anyOne bool) []string {
	rows := func(s scope, id sqldialect.Expr) string {
		if anyOne && !condition.mentions(s.alias) {
			return fmt.Sprintf("(SELECT * FROM %s %s WHERE %s LIMIT 1) %[2]s", s.from, s.alias, id.NotNull())
		}
		return s.from + " " + s.alias
	}
	id := w.root.ID.At(w.d, w.alias)
	return mapSlice(w.pairJoins(condition), func(j join) string {
		return w.selectFrom(j, output, []string{rows(w.rootScope(), id), rows(w.pair.scope, w.pair.id)}, []string{id.NotNull(), w.pair.id.NotNull()})
	})
}

func (w *writer) selectFrom(j join, output string, from, where []string) string {
	for _, l := range j.lookups {
		if from = append(from, l.from+" "+l.alias); l.inner != nil {
			where = append(where, w.joinable(l.inner.At(w.d, l.alias), l.outer))
		}
	}
	for _, n := range j.tests {
		where = append(where, w.joinTest(n))
	}
	return fmt.Sprintf("SELECT %s FROM %s WHERE %s", output, strings.Join(from, ", "), w.where(w.allOf(), where...))
}

// joinTest writes a negation as NOT EXISTS of joins, which Postgres can hash. It would run nested subqueries once for each pair.
func (w *writer) joinTest(n *node) string {
	if n.kind != notNode || w.d != sqldialect.Postgres || !n.readsOtherRows() {
		return w.condition(n)
	}
	return bracket(" AND ", mapSlice(joinsOf(join{}, n.args[0], func(_ join, n *node) bool { return n.readsOtherRows() }), func(j join) string {
		if j.lookups == nil {
			return "(" + w.where(w.allOf(), mapSlice(j.tests, w.condition)...) + ") IS NOT TRUE"
		}
		return "NOT EXISTS (" + w.selectFrom(j, "1", nil, nil) + ")"
	}))
}
