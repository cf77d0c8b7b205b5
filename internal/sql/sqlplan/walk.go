package sqlplan

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// walk is the recursive query for an entity and all its ancestors. UNION drops the rows it has seen, which ends a cycle.
//
// Its rows are (id, edge, parent): that entity exists, and has that parent by that edge, unless parent is NULL.
// A negative edge, -1-e, says that the id was reached by edge e and has no row.
// An edge past the last is the number of a timer, whose result stands in place of the parent.
type walk struct {
	// edges[0] leads from nothing to the entity that the walk starts from.
	edges []edge
	types []*sqlmap.Entity // those that are walked through, the start first
	// timers are for the ancestors. The node has those of the entity that the walk starts from.
	timers []timer
	idType walkIDType // on Postgres
	// readsAhead is false if Postgres is to stop at the direct parents. The other databases always go on.
	readsAhead bool
}

type edge struct {
	child  *sqlmap.Entity
	source *sqlmap.Value    // nil for a type that has no parents: the edge then only shows that the entity exists
	parent types.EntityType // empty if it leads nowhere
	// wholeArray marks an edge that gives the whole array of parents as one value. It shows when two rows with one id differ.
	wholeArray bool
}

// single reports whether one row of the child's table gives exactly one row of the walk.
func (e *edge) single() bool {
	return e.wholeArray || e.source != nil && e.source.Column != nil && !e.source.Column.Array
}

// follows reports whether the edge goes on from where another ends.
func (e *edge) follows(earlier edge) bool { return earlier.parent == e.child.Declared.Name }

// leaves reports whether an edge ends at a type that the walk does not go through.
func (w *walk) leaves(e edge) bool {
	return !slices.ContainsFunc(w.types, func(entity *sqlmap.Entity) bool { return entity.Declared.Name == e.parent })
}

func newWalk(mapping *sqlmap.Mapping, start *sqlmap.Entity) *walk {
	above := slices.DeleteFunc(mapping.Hierarchy(start), func(entity *sqlmap.Entity) bool { return entity == start })
	w := &walk{edges: []edge{{parent: start.Declared.Name}}, types: slices.Insert(above, 0, start)}
	for _, child := range w.types {
		if len(child.Parents) == 0 {
			w.edges = append(w.edges, edge{child: child})
		}
		for _, source := range child.Parents {
			w.edges = append(w.edges, edge{child: child, source: source, parent: source.Type.Entity})
			if source.Column != nil && source.Column.Array && !child.Rows.Unique(child.ID) {
				w.edges = append(w.edges, edge{child: child, source: source, wholeArray: true})
			}
		}
	}
	for _, entity := range w.types {
		if slices.ContainsFunc(w.edges[1:], func(e edge) bool { return e.parent == entity.Declared.Name }) {
			w.timers = append(w.timers, timersOf(entity, parentLinks(entity))...)
		}
	}
	if mapping.Dialect == sqldialect.Postgres {
		w.idType = w.commonIDType()
	}
	return w
}

// leadsTo is the condition that a row of the walk, which goes by the name up, has a parent of one of the types.
func (w *walk) leadsTo(targets ...*sqlmap.Entity) string {
	var numbers []string
	for i, e := range w.edges {
		if slices.ContainsFunc(targets, func(target *sqlmap.Entity) bool { return target.Declared.Name == e.parent }) {
			numbers = append(numbers, strconv.Itoa(i))
		}
	}
	return walkName + ".edge IN (" + strings.Join(numbers, ", ") + ")"
}

// walkName must not hide one of the application's tables.
const walkName = "shingle_up"

func duplicateRows(entity *sqlmap.Entity) string {
	if entity.WiderKey != nil {
		return fmt.Sprintf("`%s` has several rows with this id: its key is (%s), and `%s` is only a part of that",
			entity.Rows.Table.Name, strings.Join(entity.WiderKey, ", "), entity.ID.Name)
	}
	return "`" + entity.Rows.Table.Name.String() + "` has rows with this id that differ"
}
