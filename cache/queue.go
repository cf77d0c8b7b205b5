package cache

import (
	"reflect"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// laneKey is what rounds must have in common to share a call.
// It includes the sources that they ask, so that none waits for a slow source that it does not need.
type laneKey struct {
	schema  *schema.Schema
	strict  bool
	sources uint64
}

// lane exists while it has flights.
type lane struct {
	laneKey
	running map[*flight]struct{}
	loading map[types.EntityUID]*flight // the latest running flight that asks for each entity
	next    *flight                     // the batch that is gathering
}

// laneFor needs the mutex.
func (fs *flights) laneFor(r *round) *lane {
	key := laneKey{schema: r.Schema, strict: r.Strict}
	for i, need := range r.open {
		if i == 0 || need.UID.Type != r.open[i-1].UID.Type {
			key.sources |= fs.sources.bit(fs.cache.origin, need.UID.Type)
		}
	}
	if found := fs.lanes[key]; found != nil {
		return found
	}
	return &lane{laneKey: key, running: map[*flight]struct{}{}, loading: map[types.EntityUID]*flight{}}
}

func (l *lane) dequeue(f *flight) {
	if l.next == f {
		l.next = nil
		f.queued.Stop()
	}
}

// sourceBits numbers the sources beneath a router.
type sourceBits []facts.Source

// bit stands for the innermost source on the type's route that can be told from others. Past 64 sources, all share one.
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
