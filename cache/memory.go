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

// memory is the in-process tier. The shards have one budget between them, so an entry may be far larger than a shard's share.
type memory struct {
	ledger   *ledger.Ledger
	maxBytes int64
	ttl      time.Duration
	seed     maphash.Seed
	clock    clock

	shards    [shardCount]shard
	knowns    knowns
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

// holdsSince reports whether a valid entry began no earlier than the Unix time, in nanoseconds.
func (m *memory) holdsSince(uid types.EntityUID, shape uint64, began int64) bool {
	shard, key := m.locate(uid)
	held := shard.peek(key)
	return m.valid(held, uid, shape) && held.stamp.Origin.Began >= began
}

// get returns the entity if what is held of it answers want.
func (m *memory) get(s *schema.Schema, uid types.EntityUID, strict bool, want *facts.Parts) *facts.Entity {
	shard, key := m.locate(uid)
	held := shard.peek(key)
	if !m.valid(held, uid, facts.ShapeOf(s, uid.Type)) {
		return nil
	}
	entity := held.entity
	if strict && len(entity.Faults) > 0 {
		entity = entity.Cacheable(s, strict)
	}
	if entity == nil || want != facts.Presence && !entity.Answers(want) {
		return nil
	}
	if !held.used.Load() {
		held.used.Store(true)
	}
	shard.hits.Add(1)
	return entity
}

// valid need not ask about events for the single entity: those remove the entry.
func (m *memory) valid(held *entry, uid types.EntityUID, shape uint64) bool {
	return held != nil && held.entity.UID == uid && held.entity.Shape == shape &&
		held.expires > m.clock.noted() && m.ledger.TypeFresh(uid.Type, held.stamp.Tick)
}

// put adds a reading to what is held of its entity, and returns the sum. It refuses one that an event has overtaken.
func (m *memory) put(r reading) (sum *entry, accepted bool) {
	uid := r.entity.UID
	shard, key := m.locate(uid)
	for {
		held := shard.peek(key)
		// Merging and weighing can take long, so they are done outside the lock, and again if the entry has changed.
		if m.valid(held, uid, r.entity.Shape) {
			sum = m.newEntry(combine(held.reading, r))
		} else {
			sum = m.newEntry(r)
		}

		// The ledger knows of an event before the event takes this lock to remove the entry.
		// So either Fresh is false here, or the removal comes after the store.
		shard.mutex.Lock()
		accepted = m.ledger.Fresh(uid, r.stamp.Tick)
		now, _ := shard.lru.Peek(key)
		if accepted && now == held {
			m.replace(shard, key, sum)
		}
		shard.mutex.Unlock()
		if !accepted || now == held {
			m.trim()
			return sum, accepted
		}
	}
}

// replace needs the shard's lock. An entry that would push out much of the cache is not kept.
func (m *memory) replace(shard *shard, key uint64, next *entry) {
	m.drop(shard, key)
	if next.bytes <= m.maxBytes/2 {
		shard.add(key, next)
		m.account(shard, 1, next.bytes)
	}
}

// drop needs the shard's lock.
func (m *memory) drop(shard *shard, key uint64) {
	if held := shard.remove(key); held != nil {
		m.account(shard, -1, -held.bytes)
	}
}

func (m *memory) account(shard *shard, entries, bytes int64) {
	shard.length.Add(entries)
	shard.bytes += bytes
	m.bytes.Add(bytes)
}

// trim evicts from the longer of two random shards. That keeps them equally long, so their oldest entries are about equally old.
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
	case oldest.used.Swap(false):
		shard.lru.Get(key)
	default:
		m.drop(shard, key)
		m.evictions.Add(1)
	}
}

func (m *memory) remove(uid types.EntityUID) {
	shard, key := m.locate(uid)
	shard.mutex.Lock()
	defer shard.mutex.Unlock()
	m.drop(shard, key)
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
