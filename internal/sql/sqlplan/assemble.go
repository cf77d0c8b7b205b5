package sqlplan

import (
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
)

// assembler turns the results of one Fetch into entities. It is pooled, since a cold check spends much of its time on fresh memory.
type assembler struct {
	schema *schema.Schema
	found  []*facts.Entity
	// root holds the parts of the task that is being answered.
	root *facts.Parts

	began    time.Time // before the first statement was sent
	expiries map[types.EntityUID]time.Time

	// No entity points into these, so they serve the next Fetch too.
	arena      sqldb.Arena
	parentages parentages
	known      facts.Parts     // of the draft that is being read
	values     types.RecordMap // of the record that is being made
}

var assemblers = sync.Pool{New: func() any { return &assembler{values: types.RecordMap{}} }}

func newAssembler(s *schema.Schema, needs int) *assembler {
	a, _ := assemblers.Get().(*assembler)
	a.schema, a.found, a.began = s, make([]*facts.Entity, 0, 8+needs), time.Now()
	return a
}

func (a *assembler) release() {
	a.arena.Reset()
	a.parentages.reset()
	*a = assembler{arena: a.arena, parentages: a.parentages, values: a.values}
	assemblers.Put(a)
}

// answer adds a task's entity and those that were read ahead of it.
func (a *assembler) answer(t task, rows []sqldb.Cell) {
	a.root = t.Parts
	a.add(t.plan.root, t.UID, rows)
}

func (a *assembler) add(n *node, uid types.EntityUID, rows []sqldb.Cell) {
	if n.withWaits {
		for i := range n.timers {
			a.noteWait(uid, &rows[1+i])
		}
		rows = rows[0].Items
	}
	switch {
	case len(rows) == 0:
		a.found = append(a.found, facts.Absent(a.schema, uid))
	case len(rows) > 1 && n.entity.WiderKey != nil, slices.ContainsFunc(rows[1:], func(other sqldb.Cell) bool { return !sqldb.EqualRows(rows[0].Items, other.Items) }):
		a.found = append(a.found, facts.Broken(a.schema, uid, duplicateRows(n.entity)))
	default:
		// The entity must come before those that are read ahead from it, since one of them may be the same entity with other parts.
		at := len(a.found)
		a.found = append(a.found, nil)
		a.addNested(uid, n.row, rows[0].Items)
		a.found[at] = a.entity(n, uid, rows[0].Items)
	}
}

// addNested adds the ancestors and referenced entities that lie anywhere in a row.
func (a *assembler) addNested(owner types.EntityUID, outputs selection, row sqldb.Row) {
	for i, o := range outputs {
		switch items := row[i].Items; o := o.(type) {
		case *walk:
			if row[i].Kind == sqldb.List && len(items) == 0 {
				a.parentages.addWithoutParents(owner)
			}
			o.joinKeys(items)
			a.parentages.addWalk(o, items, a.noteWait)
		case *linkOutput:
			for _, linked := range items {
				a.addNested(owner, o.row, linked.Items)
			}
		case *probeOutput:
			for _, pair := range items {
				for _, linked := range pair.Items[1].Items {
					a.addNested(owner, o.row, linked.Items)
				}
			}
		case *referenceOutput:
			if o.jsonPath == "" {
				items = row[i : i+1]
			}
			for _, pair := range items {
				if id := pair.Items[0].ID(); pair.Items[0].Kind != sqldb.Null && utf8.ValidString(id) {
					a.add(o.target, types.NewEntityUID(o.target.entity.Declared.Name, types.String(id)), pair.Items[1].Items)
				}
			}
		}
	}
}

func (a *assembler) entity(n *node, uid types.EntityUID, row sqldb.Row) *facts.Entity {
	a.known = facts.Parts{All: n.attrs.whole, Parents: n.parents} // facts.Found copies it.
	draft := facts.Entity{UID: uid, Known: &a.known}
	a.readAttrs(&draft, n.attrs, row)
	if n.tags != nil {
		if cause := a.readTags(&draft, n.tags, row); cause != "" {
			return facts.Broken(a.schema, uid, "its tags: "+cause)
		}
	}
	switch l := a.parentages.of(uid); {
	case !n.parents:
	case n.entity.ParentsProblem != nil:
		draft.Faults = append(draft.Faults, facts.Fault{Section: facts.InParents, Cause: n.entity.ParentsProblem.Cause})
	case len(n.entity.Parents) == 0:
	case l == nil || !l.exists: // The entity was deleted before the statement that read its parents.
		return facts.Absent(a.schema, uid)
	default:
		l.taken = true
		l.giveTo(&draft)
	}
	return facts.Found(a.schema, draft)
}

// finish adds the ancestors, of which only the parents are known, and says when each entity expires.
func (a *assembler) finish() []*facts.Entity {
	a.found = slices.Grow(a.found, len(a.parentages.list))
	for i := range a.parentages.list {
		switch l := &a.parentages.list[i]; {
		case l.taken:
		case !l.exists:
			a.found = append(a.found, facts.Absent(a.schema, l.uid))
		default:
			draft := facts.Entity{UID: l.uid, Known: facts.OnlyParents}
			l.giveTo(&draft)
			a.found = append(a.found, facts.Found(a.schema, draft))
		}
	}
	if a.expiries != nil {
		for _, entity := range a.found {
			entity.Expires = a.expiries[entity.UID]
		}
	}
	return a.found
}
