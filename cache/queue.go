package cache

import (
	"reflect"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// queueKey is what rounds must have in common to share a batch.
// It includes the sources that they ask, so that no round waits for a slow source that it does not need.
type queueKey struct {
	schema  *schema.Schema
	strict  bool
	sources uint64
}

// queue holds the batches of one queueKey. It is deleted when it has none.
type queue struct {
	queueKey
	running map[*batch]struct{}
	loading map[types.EntityUID]*batch // for each entity, the latest running batch that asks for it
	next    *batch                     // the batch that collects needs until it can start; may be nil
}

// queueFor returns the round's queue, or a new one that is not registered yet. The caller holds the mutex.
func (s *scheduler) queueFor(r *round) *queue {
	key := queueKey{schema: r.Schema, strict: r.Strict}
	for i, need := range r.pending {
		if i == 0 || need.UID.Type != r.pending[i-1].UID.Type {
			key.sources |= s.sources.bit(s.cache.source, need.UID.Type)
		}
	}
	if found := s.queues[key]; found != nil {
		return found
	}
	return &queue{queueKey: key, running: map[*batch]struct{}{}, loading: map[types.EntityUID]*batch{}}
}

func (q *queue) dequeue(b *batch) {
	if q.next == b {
		q.next = nil
		b.startTimer.Stop()
	}
}

// sourceBits gives each source beneath a router one bit, so that a set of sources fits in a queueKey.
type sourceBits []facts.Source

// bit returns the bit of the source that serves the type. Where routers are nested, that is the innermost source
// that can be compared with ==. The 64th source and all later ones share one bit.
func (known *sourceBits) bit(from facts.Source, name types.EntityType) uint64 {
	var innermost facts.Source
	for router, routes := from.(facts.Router); routes; router, routes = from.(facts.Router) {
		if from = router.Route(name); from != nil && reflect.ValueOf(from).Comparable() {
			innermost = from
		}
	}
	for i, source := range *known {
		if source == innermost || i == 63 {
			return 1 << i
		}
	}
	*known = append(*known, innermost)
	return 1 << (len(*known) - 1)
}
