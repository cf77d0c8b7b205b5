package cache

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// This file decides which entries are refreshed: loaded again in the background, so that no request waits for them.
// refreshqueue.go makes the calls. A refresh is stamped and stored like any other read, so it has no say in what is stale.

const (
	// minRefreshedTTL is the shortest TTL that leaves time for a refresh.
	minRefreshedTTL = 100 * time.Millisecond
	// largeEntryBytes is the size past which a refresh may have read more than requests need. See refresher.settle.
	largeEntryBytes = 32 << 10
)

// refreshLead returns how long before the end of its TTL an entry is due for a refresh, given how long its load took.
// It leaves time to wait for another refresh of the same source, too.
func refreshLead(ttl, took time.Duration) time.Duration {
	return min(max(ttl/5, 3*took+gatherTime), ttl/2)
}

// refresher loads entries again in the background. It has no goroutine while it has nothing to do.
type refresher struct {
	cache   *Cache
	timeout time.Duration
	ctx     context.Context // ends when the cache is closed
	stop    context.CancelFunc
	overdue chan struct{} // holds a value for each call that its queue no longer waits for

	mutex   sync.Mutex // never held while another lock is taken
	queues  map[queueKey]*refreshQueue
	sources sourceBits

	events eventWatch

	refreshed, failures atomic.Uint64
}

// refresh is the plan to load one entry again.
type refresh struct {
	facts.Need
	replaces int64         // when the entry's read began, as in its stamp; 0 if an event has removed it
	deadline time.Duration // after which requests have loaded the entity themselves, if they need it
	lastUsed uint32
	large    bool
}

func newRefresher(c *Cache, options Options) *refresher {
	r := &refresher{cache: c, timeout: options.LoadTimeout, overdue: make(chan struct{}, maxOverdue), queues: map[queueKey]*refreshQueue{}}
	r.ctx, r.stop = context.WithCancel(context.Background())
	return r
}

// due is called at the first hit on an entry that is near the end of its TTL.
func (r *refresher) due(s *schema.Schema, strict bool, held *entry) {
	job := refreshOf(held, held.expires)
	job.replaces = held.stamp.Shared.Began
	r.enqueue(s, strict, job)
}

func refreshOf(held *entry, deadline time.Duration) refresh {
	need := facts.Need{UID: held.entity.UID, Parts: held.entity.Known}
	if !held.entity.Exists {
		need.Parts = facts.Presence // An absence answers for every part, but nobody has asked for them all.
	}
	return refresh{Need: need, deadline: deadline, lastUsed: held.lastUsed.Load(), large: held.bytes > largeEntryBytes}
}

// stillWanted reports whether a refresh is in time, and no other read has done its work.
// It also brings the parts up to date, since requests may have added to the entry.
func (r *refresher) stillWanted(s *schema.Schema, job *refresh) bool {
	now := r.cache.memory.clock.advance()
	held := r.cache.memory.fresh(s, job.UID)
	if held == nil {
		return now < job.deadline
	}
	if held.entity.Exists {
		job.Parts = held.entity.Known
	}
	return now < job.deadline && (held.stamp.Shared.Began <= job.replaces || held.due <= now)
}

// settle prepares the entry that a refresh has made.
func (r *refresher) settle(s *schema.Schema, job refresh) {
	held := r.cache.memory.fresh(s, job.UID)
	if held == nil {
		return
	}
	held.lastUsed.CompareAndSwap(0, job.lastUsed)
	// A source may give a small set whole where a probe was asked. Refreshes would go on reading it whole however it grew,
	// so an entry that has become large is left to expire, and is then loaded as requests need it.
	if !job.large && held.bytes > largeEntryBytes {
		held.claimed.Store(true)
	}
}

// busy reports whether requests keep the source of this type at its limit of concurrent calls, or it has fallen behind.
func (s *scheduler) busy(name types.EntityType) bool {
	if admission.Behind(s.cache.source, name) {
		return true
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	source := s.sources.bit(s.cache.source, name)
	for key, queue := range s.queues {
		if key.sources&source != 0 && len(queue.running) >= s.concurrency {
			return true
		}
	}
	return false
}
