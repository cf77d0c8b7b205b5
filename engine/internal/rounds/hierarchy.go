package rounds

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Up to this many targets, comparing with each is quicker than sorting them.
const maxUnsorted = 8

// walk finds an entity's ancestors one level at a time, and stops when the question is answered.
// A level is used only once all of it is loaded, so that the slice does not depend on what happens to be cached.
type walk struct {
	nodes  []int    // slots whose parents are known, nearest first
	top    int      // the index in nodes at which the highest level starts
	depth  int      // of that level
	seen   []uint64 // a bit for each slot
	status Status   // why it cannot go on, unless Ready
}

// In reports whether the entity is one of the targets or a descendant of one. It may reorder the targets.
func (p *Pass) In(uid types.EntityUID, targets []types.EntityUID) (bool, Status) {
	if len(targets) == 0 || slices.Contains(targets, uid) {
		return len(targets) > 0, Ready
	}
	if len(targets) > maxUnsorted {
		slices.SortFunc(targets, schema.CompareUIDs)
	}
	w := p.walkFrom(uid, targets)
	for next := 0; ; next++ {
		if next == len(w.nodes) && !p.addLevel(w, targets) {
			return false, w.status
		}
		ancestor, status := p.parentAmong(&p.slots[w.nodes[next]], targets)
		if status != Ready {
			return false, status
		}
		if ancestor != nil {
			return true, p.keepAncestor(&p.slots[w.nodes[0]], *ancestor)
		}
	}
}

// Ancestors appends the entity and all its ancestors, each once.
// A source that cannot list parents is asked about the candidates, and complete is then false.
func (p *Pass) Ancestors(dst []types.EntityUID, uid types.EntityUID, candidates []types.EntityUID) (all []types.EntityUID, complete bool, status Status) {
	w := p.walkFrom(uid, candidates)
	for p.addLevel(w, candidates) {
		continue
	}
	if w.status != Ready {
		return dst, false, w.status
	}
	start, complete := len(dst), true
	dst = slices.Grow(dst, len(w.nodes))
	for _, at := range w.nodes {
		s := &p.slots[at]
		dst = append(dst, s.uid)
		if cannotListParents(s.entity) {
			complete, status = false, max(status, p.askAbout(s, candidates))
			for _, candidate := range candidates {
				if s.entity.In[candidate] {
					dst = append(dst, candidate)
				}
			}
		}
	}
	if !complete {
		slices.SortFunc(dst[start:], schema.CompareUIDs)
		dst = dst[:start+len(slices.Compact(dst[start:]))]
	}
	return dst, complete, status
}

// PrefetchAncestors starts loading an entity's ancestors before it is known which will be looked for.
func (p *Pass) PrefetchAncestors(uid types.EntityUID) {
	if p.session.onDemand[uid.Type] {
		return
	}
	p.OpenGuards++
	for w := p.walkFrom(uid, nil); p.addLevel(w, nil); {
		continue
	}
	p.OpenGuards--
}

func cannotListParents(entity *facts.Entity) bool { return entity.Exists && !entity.Known.Parents }

func (p *Pass) askAbout(s *slot, targets []types.EntityUID) Status {
	return p.check(s, &facts.Parts{Parents: true, Ancestors: targets})
}

func (p *Pass) parentAmong(s *slot, targets []types.EntityUID) (*types.EntityUID, Status) {
	// Claims may give parents even to an entity whose source cannot list them.
	for i := range s.entity.Parents {
		if parent := &s.entity.Parents[i]; among(targets, parent) {
			return parent, Ready
		}
	}
	if cannotListParents(s.entity) {
		status := p.askAbout(s, targets)
		if at := slices.IndexFunc(targets, func(target types.EntityUID) bool { return s.entity.In[target] }); at >= 0 {
			return &targets[at], status
		}
		return nil, status
	}
	return nil, Ready
}

func among(targets []types.EntityUID, uid *types.EntityUID) bool {
	if len(targets) > maxUnsorted {
		_, found := slices.BinarySearchFunc(targets, *uid, schema.CompareUIDs)
		return found
	}
	for i := range targets {
		if targets[i].ID == uid.ID && targets[i].Type == uid.Type {
			return true
		}
	}
	return false
}

func (p *Pass) keepAncestor(s *slot, ancestor types.EntityUID) Status {
	if !slices.Contains(s.found, ancestor) {
		s.found = append(s.found, ancestor)
	}
	if !p.Slicing() {
		return Ready
	}
	return p.check(s, p.keepInSlice(s, facts.Presence))
}

func (p *Pass) walkFrom(uid types.EntityUID, targets []types.EntityUID) *walk {
	at := p.slotOf(uid)
	if at < 0 {
		return &walk{status: Failed}
	}
	w := p.slots[at].walk
	if w == nil {
		if p.walksInUse == len(p.walks) {
			p.walks = append(p.walks, &walk{})
		}
		w = p.walks[p.walksInUse]
		p.walksInUse++
	} else if w.status != Pending || len(p.session.onDemand) == 0 {
		return w
	}
	// A walk that waits for an on-demand source starts again, since that source must hear of these targets too.
	*w = walk{nodes: w.nodes[:0], seen: w.seen[:0]}
	p.slots[at].walk = w
	if w.status = p.visit(w, at, targets); w.status != Ready {
		w.nodes = w.nodes[:0]
	}
	return w
}

// addLevel adds the next level, and reports whether there is one.
func (p *Pass) addLevel(w *walk, targets []types.EntityUID) bool {
	if w.status != Ready {
		return false
	}
	level := w.nodes[w.top:]
	w.top = len(w.nodes)
	for _, child := range level {
		for _, parent := range p.slots[child].entity.Parents {
			at := p.slotOf(parent)
			if at < 0 {
				w.nodes, w.status = w.nodes[:w.top], Failed
				return false
			}
			w.status = max(w.status, p.visit(w, at, targets))
		}
	}
	if len(w.nodes) == w.top {
		return false
	}
	if w.depth++; w.depth > p.session.MaxLevels {
		root := p.slots[w.nodes[0]].uid
		w.status = p.fail(failure(OverLimit, "the hierarchy above %.200s has more than %d levels, which is the limit", root, p.session.MaxLevels))
	}
	if w.status != Ready {
		w.nodes = w.nodes[:w.top]
	}
	return w.status == Ready
}

func (p *Pass) visit(w *walk, at int, targets []types.EntityUID) Status {
	for len(w.seen) <= at/64 {
		w.seen = append(w.seen, 0)
	}
	if w.seen[at/64]&(1<<(at%64)) != 0 {
		return Ready
	}
	w.seen[at/64] |= 1 << (at % 64)
	w.nodes = append(w.nodes, at)
	s := &p.slots[at]
	if len(p.session.onDemand) > 0 && p.session.onDemand[s.uid.Type] {
		return p.askAbout(s, targets)
	}
	// If an ancestor is found, the walk's first entity goes into the slice with its required attributes. Asking for those now saves a round.
	if p.purpose == ConformingSlice && len(w.nodes) == 1 && s.entity == nil {
		return p.check(s, p.withRequired(s.uid, facts.OnlyParents))
	}
	return p.check(s, facts.OnlyParents)
}
