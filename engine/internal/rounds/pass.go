package rounds

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Up to this many entities, a linear search is quicker than a map.
const maxLinearScan = 96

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

// Pass gives one evaluation its data, and notes what is missing. Within a pass an entity never changes, even if the cache does.
type Pass struct {
	// OpenGuards counts the guards that wait for data and that the evaluation has gone past. While it is above zero, reads are only prefetches.
	OpenGuards int

	session  *Session
	supplied Supplied
	purpose  Purpose

	slots      []slot
	hashes     []uint16                // the shortHash of each slot's uid, which is quicker to search
	index      map[types.EntityUID]int // filled only past maxLinearScan slots
	walks      []*walk                 // kept from pass to pass, to reuse their memory
	walksInUse int                     // how many of them this pass uses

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

	beneathClaims *facts.Entity // what entity would be without the claims, in the principal's slot
}

// Entities counts the entities that the pass has looked at.
func (p *Pass) Entities() int { return len(p.slots) }

// Begin starts a pass, and forgets the one before.
func (p *Pass) Begin(session *Session, supplied Supplied, purpose Purpose) {
	if len(p.slots) > maxLinearScan {
		clear(p.index)
	}
	clear(p.slots)
	*p = Pass{session: session, supplied: supplied, purpose: purpose, slots: p.slots[:0], hashes: p.hashes[:0], index: p.index, walks: p.walks}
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

// Warnings describes the data that the pass read although it breaks the schema.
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
		want = p.keepInSlice(s, want)
	}
	return s.entity, p.check(s, want)
}

// Exists reports whether an entity exists. Unlike Read, it does not put the entity into a slice.
func (p *Pass) Exists(uid types.EntityUID) (bool, Status) {
	at := p.slotOf(uid)
	if at < 0 {
		return false, Failed
	}
	s := &p.slots[at]
	if p.supplied.claims.describe(uid) { // A token can outlive its user, so only the source can tell.
		s = &slot{uid: uid, entity: s.beneathClaims, supplied: s.supplied}
	}
	status := p.check(s, facts.Presence)
	return status == Ready && s.entity.Exists, status
}

// Declared returns the schema's declaration of an entity type, or nil.
func (p *Pass) Declared(name types.EntityType) *schema.Entity { return p.session.Schema.Entity(name) }

// check reports whether the wanted parts are loaded and free of faults. If they are not loaded, it asks for them in the next round.
func (p *Pass) check(s *slot, want *facts.Parts) Status {
	if s.entity == nil || !s.entity.Answers(want) {
		p.pending = true
		if p.OpenGuards == 0 || !p.session.onDemand[s.uid.Type] {
			p.session.need(s.uid, p.supplied.claims.keptOutOf(want))
		}
		return Pending
	}
	if len(s.entity.Faults) == 0 {
		return Ready
	}
	fault := s.entity.FaultIn(want)
	switch {
	case fault == nil:
	case fault.Mismatch && !p.session.Strict:
		p.warn(fault.Describe(s.uid))
	case s.supplied:
		return p.fail(failure(BadRequest, "%s", fault.Describe(s.uid)))
	default:
		return p.fail(failure(BadData, "%s", fault.Describe(s.uid)))
	}
	return Ready
}

func (p *Pass) warn(warning string) {
	const maxWarnings = 20
	if len(p.warnings) < maxWarnings && !slices.Contains(p.warnings, warning) {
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
	if at >= p.session.MaxEntities {
		p.fail(failure(OverLimit, "the request reads more than %d entities, which is the limit", p.session.MaxEntities))
		return -1
	}
	p.slots, p.hashes = append(p.slots, p.newSlot(uid)), append(p.hashes, shortHash(uid))
	if at == maxLinearScan {
		if p.index == nil {
			p.index = map[types.EntityUID]int{}
		}
		for i := range at {
			p.index[p.slots[i].uid] = i
		}
	}
	if at >= maxLinearScan {
		p.index[uid] = at
	}
	return at
}

func (p *Pass) find(uid types.EntityUID) int {
	if len(p.slots) > maxLinearScan {
		if at, found := p.index[uid]; found {
			return at
		}
		return -1
	}
	wanted := shortHash(uid)
	for at, mark := range p.hashes {
		if mark == wanted && p.slots[at].uid == uid {
			return at
		}
	}
	return -1
}

// shortHash tells most uids apart. It uses the end of the id, where ids usually differ.
func shortHash(uid types.EntityUID) uint16 {
	mark := uint16(len(uid.Type))
	for _, c := range []byte(uid.ID[max(0, len(uid.ID)-4):]) {
		mark = mark*31 + uint16(c)
	}
	return mark
}

func (p *Pass) newSlot(uid types.EntityUID) slot {
	if schema.IsActionType(uid.Type) {
		return slot{uid: uid, entity: p.session.action(uid)}
	}
	if !p.supplied.Any() {
		return slot{uid: uid, entity: p.session.lookup(uid)}
	}
	s := slot{uid: uid, entity: p.supplied.whole[uid]}
	if s.supplied = s.entity != nil; !s.supplied {
		s.entity = p.session.lookup(uid)
	}
	if overlay := p.supplied.overlays[uid]; overlay != nil {
		s.entity = layOver(overlay, s.entity)
	}
	if p.supplied.claims.describe(uid) {
		p.supplied.claims.layOver(&s)
	}
	return s
}

// Get implements cedar-go's EntityGetter on a settled pass. The ancestors that the evaluation found are given as direct parents.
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
