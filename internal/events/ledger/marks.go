package ledger

import (
	"hash/maphash"
	"sync"

	"github.com/cedar-policy/cedar-go/types"
)

// generationSize makes the ledger remember the last 100,000 to 200,000 entities that had events, in about 10 MiB.
const generationSize = 100_000

// mark dates the last event for an entity, a type or everything. A read that began before the mark is stale.
type mark struct {
	tick  Tick
	seq   uint64 // of the last event from the stream
	local int64  // Unix nanoseconds of the last event that did not come through the stream
}

func (m mark) join(other mark) mark {
	return mark{max(m.tick, other.tick), max(m.seq, other.seq), max(m.local, other.local)}
}

// entityMarks holds the mark of each entity, in two generations. When the young one is full, the old one is dropped,
// and its newest mark becomes the floor, which applies to every entity. So forgetting an event can only cause a reload.
// The same is true of a collision between keys, which are hashes.
type entityMarks struct {
	seed maphash.Seed
	size int

	mu                       sync.RWMutex
	young, old               map[uint64]mark
	newest, newestOld, floor mark // the newest mark in young, in old, and among those that were dropped
}

func (e *entityMarks) init(size int) {
	e.seed, e.size, e.young = maphash.MakeSeed(), size, map[uint64]mark{}
}

func (e *entityMarks) add(uids []types.EntityUID, m mark) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, uid := range uids {
		if len(e.young) >= e.size {
			e.floor, e.newestOld = e.newestOld, e.newest
			e.old, e.young = e.young, map[uint64]mark{}
		}
		key := maphash.Comparable(e.seed, uid)
		e.young[key], e.newest = e.young[key].join(m), e.newest.join(m)
	}
}

func (e *entityMarks) last(uid types.EntityUID) mark {
	key := maphash.Comparable(e.seed, uid)
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.floor.join(e.old[key]).join(e.young[key])
}

func (e *entityMarks) lastLocal() int64 {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.newest.local
}

func (e *entityMarks) clear() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.young, e.old = map[uint64]mark{}, nil
	e.newest, e.newestOld, e.floor = mark{}, mark{}, mark{}
}
