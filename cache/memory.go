package cache

import (
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const shardCount = 64

// memory is the in-process tier. All shards share one budget of bytes, so one entry may take far more than a 64th of it.
type memory struct {
	ledger   *ledger.Ledger
	maxBytes int64
	ttl      time.Duration
	seed     maphash.Seed
	clock    clock
	// onDue is called at the first hit on an entry that is due for a refresh.
	onDue func(s *schema.Schema, strict bool, held *entry)

	shards    [shardCount]shard
	partsPool partsPool
	bytes     atomic.Int64
	evictions atomic.Uint64
}

func newMemory(l *ledger.Ledger, maxBytes int64, ttl time.Duration) *memory {
	m := &memory{ledger: l, maxBytes: maxBytes, ttl: ttl, seed: maphash.MakeSeed(), clock: clock{start: time.Now()}}
	m.clear()
	return m
}

func (m *memory) locate(uid types.EntityUID) (*shard, uint64) {
	key := maphash.String(m.seed, string(uid.Type))*31 + maphash.String(m.seed, string(uid.ID))
	return &m.shards[key%shardCount], key
}

// holdsSince reports whether memory has a fresh entry whose read began at or after the time, in Unix nanoseconds.
func (m *memory) holdsSince(uid types.EntityUID, typeHash uint64, began int64) bool {
	shard, key := m.locate(uid)
	held := shard.peek(key)
	return m.isFresh(held, uid, typeHash) && held.stamp.Shared.Began >= began
}

// fresh returns the entity's entry if it is fresh, and otherwise nil. That does not count as a use.
func (m *memory) fresh(s *schema.Schema, uid types.EntityUID) *entry {
	shard, key := m.locate(uid)
	if held := shard.peek(key); m.isFresh(held, uid, facts.TypeHashOf(s, uid.Type)) {
		return held
	}
	return nil
}

// get returns the entity if memory has a fresh entry with all of the parts, and otherwise nil.
func (m *memory) get(s *schema.Schema, uid types.EntityUID, strict bool, parts *facts.Parts) *facts.Entity {
	shard, key := m.locate(uid)
	held := shard.peek(key)
	if !m.isFresh(held, uid, facts.TypeHashOf(s, uid.Type)) {
		return nil
	}
	entity := held.entity
	if strict && len(entity.Faults) > 0 {
		entity = entity.Cacheable(s, strict)
	}
	if entity == nil || parts != facts.Presence && !entity.Answers(parts) {
		return nil
	}
	now := m.clock.upperBound()
	if held.lastUsed.Load() != period(now) {
		held.lastUsed.Store(period(now))
	}
	if held.due <= now && !held.claimed.Load() && !held.claimed.Swap(true) {
		m.onDue(s, strict, held)
	}
	shard.hits.Add(1)
	return entity
}

// put merges a read into the entity's entry, and returns the new entry.
// It stores nothing, and accepted is false, if the entity was invalidated after the read began.
func (m *memory) put(r stampedEntity) (merged *entry, accepted bool) {
	uid := r.entity.UID
	shard, key := m.locate(uid)
	for {
		held := shard.peek(key)
		// Merging and measuring the size can take long, so they happen outside the lock. If the entry changes meanwhile, they repeat.
		if m.isFresh(held, uid, r.entity.TypeHash) {
			merged = m.newEntry(combine(held.stampedEntity, r))
			merged.claimed.Store(held.claimed.Load() && merged.stamp.Shared.Began == held.stamp.Shared.Began)
		} else {
			merged = m.newEntry(r)
		}

		// The ledger records an event before evict takes this lock to remove the entry.
		// So either mayStore is false here, or the removal comes after the entry is stored.
		shard.mutex.Lock()
		accepted = m.mayStore(r)
		now, _ := shard.lru.Peek(key)
		if accepted && now == held {
			m.replace(shard, key, merged)
		}
		shard.mutex.Unlock()
		if !accepted || now == held {
			m.trim()
			return merged, accepted
		}
	}
}

// replace stores an entry, unless it would take more than half of the cache. The caller holds the shard's lock.
func (m *memory) replace(shard *shard, key uint64, next *entry) {
	m.drop(shard, key)
	if next.bytes <= m.maxBytes/2 {
		shard.add(key, next)
		m.account(shard, 1, next.bytes)
	}
}

// drop removes an entry, and returns it or nil. The caller holds the shard's lock.
func (m *memory) drop(shard *shard, key uint64) *entry {
	held := shard.remove(key)
	if held != nil {
		m.account(shard, -1, -held.bytes)
	}
	return held
}

func (m *memory) account(shard *shard, entries, bytes int64) {
	shard.length.Add(entries)
	shard.bytes += bytes
	m.bytes.Add(bytes)
}

// trim evicts entries until the cache fits its budget, each time from the longer of two random shards.
// That keeps the shards equally long, so their oldest entries are about equally old.
func (m *memory) trim() {
	for m.bytes.Load() > m.maxBytes {
		shard, other := &m.shards[rand.N(shardCount)], &m.shards[rand.N(shardCount)]
		if other.length.Load() > shard.length.Load() {
			shard = other
		}
		m.evictOldest(shard)
	}
}

func (m *memory) evictOldest(shard *shard) {
	shard.mutex.Lock()
	defer shard.mutex.Unlock()
	switch key, oldest, found := shard.lru.GetOldest(); {
	case !found:
	case oldest.lastUsed.Swap(0) != 0:
		shard.lru.Get(key)
	default:
		m.drop(shard, key)
		m.evictions.Add(1)
	}
}

// remove returns the entity's entry, or nil if it had none.
func (m *memory) remove(uid types.EntityUID) *entry {
	shard, key := m.locate(uid)
	shard.mutex.Lock()
	defer shard.mutex.Unlock()
	return m.drop(shard, key)
}

func (m *memory) clear() {
	for i := range m.shards {
		shard := &m.shards[i]
		shard.mutex.Lock()
		if shard.lru == nil || shard.lru.Len() > 0 {
			shard.reset()
			m.account(shard, -shard.length.Load(), -shard.bytes)
		}
		shard.mutex.Unlock()
	}
}
