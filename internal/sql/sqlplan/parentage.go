package sqlplan

import (
	"slices"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
)

// parentage is what a walk found out about one entity: whether it exists, and its direct parents.
type parentage struct {
	uid     types.EntityUID
	exists  bool
	taken   bool // it has been merged into an entity with other parts
	parents []types.EntityUID
	singles []int // the single edges that have given it a row
	fault   string
}

// parentages holds the first that each entity got in a Fetch. Rows of two walks are never mixed, since they may be from two moments.
type parentages struct {
	list  []parentage
	index map[types.EntityUID]int
}

// of returns an entity's parentage, or nil. The next addition may move it.
func (p *parentages) of(uid types.EntityUID) *parentage {
	if at, found := p.index[uid]; found {
		return &p.list[at]
	}
	return nil
}

// place returns the index of an entity's parentage, which it adds if there is none.
func (p *parentages) place(uid types.EntityUID) int {
	at, found := p.index[uid]
	if !found {
		at = len(p.list)
		p.index[uid], p.list = at, slices.Grow(p.list, 1)[:at+1]
		l := &p.list[at]
		*l = parentage{uid: uid, parents: l.parents[:0], singles: l.singles[:0]}
	}
	return at
}

// reset keeps the memory, that of each parentage's lists too, unless it is large. A large map would slow every later use.
func (p *parentages) reset() {
	const maxKeptIndex, maxKeptList = 100, 2048
	if len(p.list) > maxKeptIndex {
		p.index = nil
	}
	if len(p.list) > maxKeptList {
		p.list = nil
	}
	clear(p.index)
	p.list = p.list[:0]
}

// makeRoom is called before up to n are added, and returns the index of the first.
func (p *parentages) makeRoom(n int) int {
	if p.index == nil {
		p.index = make(map[types.EntityUID]int, n)
	}
	return len(p.list)
}

func (p *parentages) addWithoutParents(uid types.EntityUID) {
	if first := p.makeRoom(1); p.place(uid) == first {
		p.list[first].exists = true
	}
}

// addWalk reads the rows of a walk, and hands the results of its timers to noteWait.
func (p *parentages) addWalk(w *walk, rows []sqldb.Cell, noteWait func(types.EntityUID, *sqldb.Cell)) {
	first := p.makeRoom(len(rows))
	for _, row := range rows {
		id, number, parent := row.Items[0].ID(), int(row.Items[1].Int), &row.Items[2]
		uid := func(name types.EntityType) types.EntityUID { return types.NewEntityUID(name, types.String(id)) }
		switch {
		case number == 0 || !utf8.ValidString(id):
		case number >= len(w.edges):
			noteWait(uid(w.timers[number-len(w.edges)].entity.Declared.Name), parent)
		case number < 0:
			p.place(uid(w.edges[-1-number].parent))
		default:
			if at := p.place(uid(w.edges[number].child.Declared.Name)); at >= first {
				p.list[at].add(w, number, parent)
			}
		}
	}
}

func (l *parentage) add(w *walk, number int, parent *sqldb.Cell) {
	l.exists = true
	e := &w.edges[number]
	if e.single() {
		if slices.Contains(l.singles, number) {
			l.fault = duplicateRows(e.child)
			return
		}
		l.singles = append(l.singles, number)
	}
	switch id := parent.ID(); {
	case parent.Kind == sqldb.Null || e.parent == "":
	case !utf8.ValidString(id):
		l.fault = "the id of a parent is not UTF-8"
	default:
		l.parents = append(l.parents, types.NewEntityUID(e.parent, types.String(id)))
	}
}

func (l *parentage) giveTo(draft *facts.Entity) {
	if l.fault != "" {
		draft.Faults = append(draft.Faults, facts.Fault{Section: facts.InParents, Cause: l.fault})
	} else if len(l.parents) > 0 {
		draft.Parents = slices.Clone(l.parents)
	}
}
