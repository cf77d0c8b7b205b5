package sqlfilter

import (
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// scope is what stands after a FROM.
type scope struct {
	from, alias string
	rows        *sqlmap.Rows // nil unless they are a mapping's
}

// lookup is a subquery for the rows whose inner column holds the same id as a column outside it. If inner is nil, it is for all its rows.
// Lookups of the same rows by the same column are one value with one alias, so that their conditions can be merged.
type lookup struct {
	scope
	inner *sqldialect.Column
	outer sqldialect.Expr

	ofEntity bool // the rows are entities, and so as a rule fewer than the rows that refer to them
	unique   bool // it finds at most one row
	// walk, if set, writes a subquery for the ids of the rows that meet a condition, and of all that lie beneath them. See keysOf.
	walk func(w *writer, s scope, seed *node) string
	tree *tree // that the walk goes through, if it follows one source of parents
	// readsOuterRow says that the walk's select refers to a row outside it.
	readsOuterRow bool

	open bool // its condition is being built
}

// lookupKey tells lookups apart. depth counts the open ones that are otherwise the same.
type lookupKey struct {
	from, inner, outer   string
	walks, readsOuterRow bool
	depth                int
}

// lookupLike returns the translator's lookup that equals l and is not open.
func (t *translator) lookupLike(l lookup) *lookup {
	key := l.key()
	for t.lookups[key] != nil && t.lookups[key].open {
		key.depth++
	}
	if t.lookups[key] == nil {
		l.alias = t.newAlias()
		t.lookups[key] = &l
		t.noteRequired(l.scope)
	}
	return t.lookups[key]
}

func (l *lookup) key() lookupKey {
	key := lookupKey{from: l.from, outer: l.outer.SQL, walks: l.walk != nil, readsOuterRow: l.readsOuterRow}
	if l.inner != nil {
		key.inner = l.inner.As + " " + l.inner.Name
	}
	return key
}

// noteRequired remembers the boolean columns of a scope that cannot be NULL.
func (t *translator) noteRequired(s scope) {
	if s.rows == nil {
		return
	}
	for _, column := range s.rows.Table.Columns {
		if column.Class == sqldialect.Bool && !column.Nullable {
			t.required[column.At(t.d, s.alias).SQL] = true
		}
	}
}

// within returns the condition under which the lookup finds a row of which next holds.
func (t *translator) within(like lookup, next func(alias string) string) string {
	l := t.lookupLike(like)
	l.open = true
	condition := next(l.alias)
	l.open = false
	return t.asOverlap(t.lookUp(l, t.parse(condition))).String()
}

func (t *translator) lookUp(l *lookup, condition *node) *node {
	if condition.isConstant() && condition.kind == orNode {
		return condition
	}
	return t.intern(node{kind: lookupNode, lookup: l, args: []*node{condition}})
}

func (t *translator) exists(from string, where func(alias string) string) string {
	return t.within(lookup{scope: scope{from: from}}, where)
}

func lookupIn(rows *sqlmap.Rows, inner *sqldialect.Column, outer sqldialect.Expr) lookup {
	return lookup{scope: scope{from: rows.SQL, rows: rows}, inner: inner, outer: outer, unique: rows.Unique(inner)}
}

// inRow returns the condition under which an entity exists, and next holds of its row.
func (t *translator) inRow(reference value, next func(entity *sqlmap.Entity, row string) string) string {
	entity := t.mappingOf(reference)
	switch {
	case entity == nil:
		return Never
	case reference.row != "":
		return next(entity, reference.row)
	case reference.literal != nil:
		return t.exists(entity.Rows.SQL, func(row string) string {
			return and(t.equal(value{kind: schema.Reference, entity: reference.entity, column: entity.ID.At(t.d, row)}, reference), next(entity, row))
		})
	}
	l := lookupIn(&entity.Rows, entity.ID, reference.column)
	if outside := t.lookups[l.key()]; outside != nil && outside.open && outside.unique {
		return next(entity, outside.alias)
	}
	l.ofEntity = true
	return t.within(l, func(row string) string { return next(entity, row) })
}

// inLink returns the condition under which next holds of one of the link's rows for the owner.
func (t *translator) inLink(owner *sqlmap.Entity, row string, link *sqlmap.Link, next func(alias string) string) string {
	return t.within(lookupIn(&link.Rows, link.From, owner.ID.At(t.d, row)), func(alias string) string {
		return and(present(link.Value.At(t.d, alias)), next(alias))
	})
}
