package rounds

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Up to this many entities a search through the list is quicker than a map.
const mostUnindexed = 96

// Status is the outcome of a read.
type Status uint8

// The outcomes.
const (
	Ready   Status = iota
	Pending        // not loaded yet
	Failed         // the pass has a Failure
)

// Purpose is what a pass must remember of its reads.
type Purpose uint8

// The purposes.
const (
	Decision Purpose = iota
	MinimalSlice
	ConformingSlice
)

// Pass is the view that one evaluation of one request has of the data. It sees one reading of each entity.
type Pass struct {
	// Speculation counts the guards, still undecided, behind which the evaluation now is.
	Speculation int

	store    *Session
	supplied Supplied
	purpose  Purpose

	slots []slot
	marks []uint16                // of each slot's uid, to search through in its place
	index map[types.EntityUID]int // filled only past mostUnindexed
	walks []*walk                 // kept from pass to pass for their memory
	begun int                     // how many of them this pass uses

	pending  bool
	failure  *Failure
	warnings []string
}

type slot struct {
	uid      types.EntityUID
	entity   *facts.Entity // nil if nothing is known
	supplied bool
	walk     *walk             // up from this entity
	read     *facts.Parts      // for a slice
	found    []types.EntityUID // the ancestors that were looked for and found
}

// Entities counts the entities that the pass has looked at.
func (p *Pass) Entities() int { return len(p.slots) }

// Begin starts a pass, and forgets the one before.
func (p *Pass) Begin(store *Session, supplied Supplied, purpose Purpose) {
	if len(p.slots) > mostUnindexed {
		clear(p.index)
	}
	clear(p.slots)
	*p = Pass{store: store, supplied: supplied, purpose: purpose, slots: p.slots[:0], marks: p.marks[:0], index: p.index, walks: p.walks}
}

// Settled reports whether the pass lacked nothing. Only then do its results and its failure count:
// an earlier pass may have read past a guard that turns out to be closed.
func (p *Pass) Settled() bool { return !p.pending }

// Err returns the first failure of the pass.
func (p *Pass) Err() error {
	if p.failure == nil {
		return nil
	}
	return p.failure
}

// Warnings describes the drift that the pass read.
func (p *Pass) Warnings() []string { return p.warnings }

// Slicing reports whether the pass is for a slice.
func (p *Pass) Slicing() bool { return p.purpose != Decision }

// Read returns an entity of which the wanted parts are known. The pass keeps no pointer into want.
func (p *Pass) Read(uid types.EntityUID, want *facts.Parts) (*facts.Entity, Status) {
	at := p.slotOf(uid)
	if at < 0 {
		return nil, Failed
	}
	s := &p.slots[at]
	if p.Slicing() {
		want = p.mark(s, want)
	}
	return s.entity, p.check(s, want)
}

// Exists reports whether an entity exists. Unlike Read, it does not put the entity into a slice.
func (p *Pass) Exists(uid types.EntityUID) (bool, Status) {
	at := p.slotOf(uid)
	if at < 0 {
		return false, Failed
	}
	status := p.check(&p.slots[at], facts.Presence)
	return status == Ready && p.slots[at].entity.Exists, status
}

// Declared returns the schema's declaration of an entity type, or nil.
func (p *Pass) Declared(name types.EntityType) *schema.Entity { return p.store.Schema.Entity(name) }

// check sees that the wanted parts are known and sound, and asks for them if they are not known.
func (p *Pass) check(s *slot, want *facts.Parts) Status {
	if s.entity == nil || !s.entity.Answers(want) {
		p.pending = true
		if p.Speculation == 0 || !p.store.onDemand[s.uid.Type] {
			p.store.need(s.uid, want)
		}
		return Pending
	}
	if len(s.entity.Faults) == 0 {
		return Ready
	}
	fault := s.entity.FaultIn(want)
	switch {
	case fault == nil:
	case fault.Mismatch && !p.store.Strict:
		p.warn(fault.Describe(s.uid))
	case s.supplied:
		return p.fail(failure(Caller, "%s", fault.Describe(s.uid)))
	default:
		return p.fail(failure(Data, "%s", fault.Describe(s.uid)))
	}
	return Ready
}

func (p *Pass) warn(warning string) {
	const mostWarnings = 20
	if len(p.warnings) < mostWarnings && !slices.Contains(p.warnings, warning) {
		p.warnings = append(p.warnings, warning)
	}
}

func (p *Pass) fail(failure *Failure) Status {
	if p.failure == nil {
		p.failure = failure
	}
	return Failed
}

// slotOf returns the index of an entity's slot, or -1 if the pass has reached its limit. It may move the slots.
func (p *Pass) slotOf(uid types.EntityUID) int {
	if at := p.find(uid); at >= 0 {
		return at
	}
	at := len(p.slots)
	if at >= p.store.MostEntities {
		p.fail(failure(Limit, "the request reads more than %d entities, which is the limit", p.store.MostEntities))
		return -1
	}
	p.slots, p.marks = append(p.slots, p.newSlot(uid)), append(p.marks, markOf(uid))
	if at == mostUnindexed {
		if p.index == nil {
			p.index = map[types.EntityUID]int{}
		}
		for i := range at {
			p.index[p.slots[i].uid] = i
		}
	}
	if at >= mostUnindexed {
		p.index[uid] = at
	}
	return at
}

func (p *Pass) find(uid types.EntityUID) int {
	if len(p.slots) > mostUnindexed {
		if at, found := p.index[uid]; found {
			return at
		}
		return -1
	}
	wanted := markOf(uid)
	for at, mark := range p.marks {
		if mark == wanted && p.slots[at].uid == uid {
			return at
		}
	}
	return -1
}

// markOf tells most uids apart, by the end of the id.
func markOf(uid types.EntityUID) uint16 {
	mark := uint16(len(uid.Type))
	for _, c := range []byte(uid.ID[max(0, len(uid.ID)-4):]) {
		mark = mark*31 + uint16(c)
	}
	return mark
}

func (p *Pass) newSlot(uid types.EntityUID) slot {
	if schema.IsActionType(uid.Type) {
		return slot{uid: uid, entity: p.store.action(uid)}
	}
	if !p.supplied.Changes() {
		return slot{uid: uid, entity: p.store.lookup(uid)}
	}
	s := slot{uid: uid, entity: p.supplied.whole[uid]}
	if s.supplied = s.entity != nil; !s.supplied {
		s.entity = p.store.lookup(uid)
	}
	if overlay := p.supplied.overlays[uid]; overlay != nil {
		s.entity = layOver(overlay, s.entity)
	}
	return s
}

// Get makes a settled pass cedar-go's EntityGetter. The ancestors that were found stand as direct parents.
func (p *Pass) Get(uid types.EntityUID) (types.Entity, bool) {
	at := p.find(uid)
	if at < 0 || p.slots[at].entity == nil || !p.slots[at].entity.Exists {
		return types.Entity{}, false
	}
	s := &p.slots[at]
	return types.Entity{UID: uid, Attributes: s.entity.Attrs, Tags: s.entity.Tags, Parents: s.foundParents()}, true
}

func (s *slot) foundParents() types.EntityUIDSet {
	if len(s.found) == 0 {
		return types.EntityUIDSet{}
	}
	return types.NewEntityUIDSet(s.found...)
}
