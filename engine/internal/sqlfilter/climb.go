package sqlfilter

import (
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// This file bounds the walk of a scan. All that lies beneath a root may be far more than the rows that fill a page.
// So on Postgres the walk down stops early, and a row that it has not reached is then tested by walking up from that row.

// maxClimbs keeps a statement with many walks within its limits of size.
const maxClimbs = 8

// tree is an entity type with its source of parents of that same type.
type tree struct {
	entity  *sqlmap.Entity
	parents *sqlmap.Value
}

// mayClimb reports whether the walk of a lookup is to be bounded. Each step up must be by index, on ids of one type.
func (w *writer) mayClimb(l *lookup, seed *node) bool {
	if l.tree == nil || w.walkLimit == 0 || w.d != sqldialect.Postgres || len(w.recursions) >= maxClimbs || seed.walks() {
		return false
	}
	id := l.tree.entity.ID
	parent, _ := l.tree.parents.Stored()
	if link := l.tree.parents.Link; link != nil && (!w.compareAsTheyAre(link.From, id) || link.Rows.Index(w.d, link.From) != sqldialect.Indexed) {
		return false
	}
	return w.compareAsTheyAre(l.outer.Column, id) && w.compareAsTheyAre(parent, id) && l.rows.Index(w.d, id) == sqldialect.Indexed
}

func (n *node) walks() bool {
	return n.kind == lookupNode && n.lookup.walk != nil || slices.ContainsFunc(n.args, (*node).walks)
}

// boundedWalk writes the test that the lookup's outer column is, or lies beneath, a row that meets the seed.
// A walk that was cut short ends in a NULL, which makes IN unknown for each id that it lacks.
func (w *writer) boundedWalk(l *lookup, seed *node) string {
	down := fmt.Sprintf("SELECT CASE WHEN place <= %d THEN k1 END FROM unnest(ARRAY(%s LIMIT %d)) WITH ORDINALITY %s (k1, place)",
		w.walkLimit, l.walk(w, l.scope, seed), w.walkLimit+1, keysAlias)
	return fmt.Sprintf("COALESCE(%s IN (%s), %s)", l.outer.SQL, down, w.climb(l, seed))
}

// climb writes the same test as a walk up from the outer row.
func (w *writer) climb(l *lookup, seed *node) string {
	id, above := l.tree.entity.ID, w.newAlias()
	isReached := w.equalIDs(id.At(w.d, l.alias), w.keyAt(id, above))
	parent, _ := l.tree.parents.Stored()
	var step string
	holder := l.alias
	if link := l.tree.parents.Link; link != nil {
		holder = w.newAlias()
		step = w.join(l.scope, id, isReached, id.Leaves()) + w.join(scope{from: link.Rows.SQL, alias: holder, rows: &link.Rows},
			link.From, w.equalIDs(link.From.At(w.d, holder), id.At(w.d, l.alias)), parent.Leaves())
	} else {
		step = w.join(l.scope, id, isReached, parent.Leaves())
	}
	return fmt.Sprintf("EXISTS (WITH RECURSIVE %[1]s (k1) AS (SELECT %[2]s::%[3]s UNION SELECT %[4]s::%[3]s FROM %[1]s%[5]s) SELECT 1 FROM %[1]s%[6]s)",
		above, l.outer.SQL, sqldialect.PostgresKey(id).Type, parent.At(w.d, holder).SQL, step, w.join(l.scope, id, w.where(seed, isReached), nil))
}
