package cache

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// shard is a 64th of the memory tier. Its key is the hash of the uid, so that a lookup hashes only once.
// Two entities with the same hash replace each other.
type shard struct {
	_ [64]byte // keeps the counters on cache lines of their own
	// slotTable finds most entries without the lock, and with two memory reads fewer than the LRU takes.
	// It changes only under the lock, and never holds an entry that the LRU does not.
	slotTable atomic.Pointer[slotTable]
	_         [64]byte

	mutex  sync.RWMutex
	hits   atomic.Uint64
	length atomic.Int64
	bytes  int64
	lru    *simplelru.LRU[uint64, *entry]
}

// slotTable maps each key to one slot. Of the keys that share a slot, it holds the one that was last looked up.
// Its length is a power of two.
type slotTable []atomic.Pointer[entry]

func (f *slotTable) slot(key uint64) *atomic.Pointer[entry] {
	return &(*f)[key/shardCount&uint64(len(*f)-1)]
}

func (s *shard) peek(key uint64) *entry {
	if held := s.slotTable.Load().slot(key).Load(); held != nil && held.key == key {
		return held
	}
	s.mutex.RLock()
	defer s.mutex.RUnlock()
	held, found := s.lru.Peek(key)
	if found {
		s.slotTable.Load().slot(key).Store(held)
	}
	return held
}

// add stores an entry under a key that is not in use. The caller holds the lock.
func (s *shard) add(key uint64, e *entry) {
	e.key = key
	s.lru.Add(key, e)
	if size := len(*s.slotTable.Load()); s.lru.Len() > size/2 {
		s.slotTable.Store(new(make(slotTable, 2*size)))
	}
	s.slotTable.Load().slot(key).Store(e)
}

// remove returns the removed entry, or nil. The caller holds the lock.
func (s *shard) remove(key uint64) *entry {
	held, found := s.lru.Peek(key)
	if found {
		s.lru.Remove(key)
		s.slotTable.Load().slot(key).CompareAndSwap(held, nil)
	}
	return held
}

// reset empties the shard. The caller holds the lock.
func (s *shard) reset() {
	s.lru, _ = simplelru.NewLRU[uint64, *entry](math.MaxInt, nil) // It fails only for a size below 1.
	s.slotTable.Store(new(make(slotTable, 4)))
}
