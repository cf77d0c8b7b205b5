package cache

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// takeReadAhead gives a request the entities that the source returned beyond what was asked. Leaving the next round to find them
// in memory would cost a pass, and another call of the source whenever they have expired or been evicted by then.
func (s *scheduler) takeReadAhead(a *attempt, w waiter) {
	b := w.batch
	switch {
	case len(b.found) <= len(w.needs):
	case !w.joined && len(w.needs) == len(b.needs):
		a.found = slices.Grow(a.found, len(b.found))
		for uid, entity := range b.found {
			if _, asked := b.index[uid]; !asked {
				a.take(entity, facts.FromSource)
			}
		}
	default:
		s.takeReachable(a, w)
	}
}

// takeReachable is for a batch that several requests share. Each takes what its own entities lead to, by parents and references.
func (s *scheduler) takeReachable(a *attempt, w waiter) {
	const usual = 32
	reached, seen := make([]*facts.Entity, 0, usual), make(map[*facts.Entity]bool, usual)
	for _, need := range w.needs {
		if entity := w.batch.found[need.UID]; entity != nil {
			reached, seen[entity] = append(reached, entity), true
		}
	}
	visit := func(uid types.EntityUID) {
		if entity := w.batch.found[uid]; entity != nil && !seen[entity] {
			reached, seen[entity] = append(reached, entity), true
			if s.mayTakeUnasked(a, w, entity) {
				a.take(entity, facts.FromSource)
			}
		}
	}
	for i := 0; i < len(reached); i++ { // The list grows meanwhile.
		visitLinked(reached[i], visit)
	}
}

// visitLinked visits the entities that a source may have read ahead from this one.
func visitLinked(entity *facts.Entity, visit func(types.EntityUID)) {
	visitReferences(entity.Attrs, visit)
	visitReferences(entity.Tags, visit)
	for _, parent := range entity.Parents {
		visit(parent)
	}
}

// visitReferences leaves out the members of sets, which no policy can read through.
func visitReferences(record types.Record, visit func(types.EntityUID)) {
	for value := range record.Values() {
		switch value := value.(type) {
		case types.EntityUID:
			visit(value)
		case types.Record:
			visitReferences(value, visit)
		}
	}
}
