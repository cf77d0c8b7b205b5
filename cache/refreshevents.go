package cache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// This file refreshes entities in use that were invalidated. The next request would load each in a call of its own, along
// with all that the source reads ahead from it, though memory still holds that. Together and without reading ahead, they
// cost far less. That pays only when many come at once, so a lone invalidation is left to the next request.

const (
	// Invalidations are frequent while more than frequentCount of them hit entries in use within frequentSpan.
	frequentCount = 8
	frequentSpan  = 100 * time.Millisecond
	// inUsePeriods is how many of the clock's periods may have begun since the last hit on an entry that is in use.
	inUsePeriods = 8
	// invalidatedDeadline is how long the refresh of an invalidated entry may wait for its turn.
	invalidatedDeadline = time.Second
)

// reading is how requests read the cache.
type reading struct {
	schema *schema.Schema
	strict bool
}

// noteReading remembers how the latest round that missed memory was read, since an event does not say.
func (r *refresher) noteReading(query *facts.Query) {
	if latest := r.events.latest.Load(); latest == nil || *latest != (reading{query.Schema, query.Strict}) {
		r.events.latest.Store(&reading{query.Schema, query.Strict})
	}
}

// eventWatch is what the refresher knows of the latest invalidations of entities in use.
type eventWatch struct {
	latest atomic.Pointer[reading]
	// recentUntil is a ring with the time until which each of them counts as recent. The ledger's lock guards it and count.
	recentUntil [frequentCount]time.Duration
	count       uint
	// marks holds an entry's key plus the period of its invalidation, until another takes the place.
	// A wrong answer from it costs only time.
	marks [1024]atomic.Uint64
}

func (w *eventWatch) mark(key uint64) *atomic.Uint64 { return &w.marks[key%uint64(len(w.marks))] }

// invalidated is called with each entry that an event has removed.
func (r *refresher) invalidated(held *entry) {
	w, now, lastUsed := &r.events, r.cache.memory.clock.advance(), held.lastUsed.Load()
	// Of an entity that was absent, nobody knows which parts will be read.
	if lastUsed == 0 || lastUsed+inUsePeriods < period(now) || held.expires <= now || !held.entity.Exists {
		return
	}
	oldest := &w.recentUntil[w.count%frequentCount]
	frequent := now < *oldest
	*oldest, w.count = now+frequentSpan, w.count+1
	if latest := w.latest.Load(); frequent && held.entity.TypeHash == facts.TypeHashOf(latest.schema, held.entity.UID.Type) {
		w.mark(held.key).Store(held.key + uint64(period(now)))
		r.enqueue(latest.schema, latest.strict, refreshOf(held, now+invalidatedDeadline))
	}
}

// justInvalidated reports whether all the needs are for entities that were given a refresh for an event in this period or the last.
func (r *refresher) justInvalidated(needs []facts.Need) bool {
	now := uint64(period(r.cache.memory.clock.upperBound()))
	return !slices.ContainsFunc(needs, func(need facts.Need) bool {
		_, key := r.cache.memory.locate(need.UID)
		return key+now-r.events.mark(key).Load() > 1
	})
}
