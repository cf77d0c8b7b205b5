package cache

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// shard is keyed by the hash of the uid, which is then computed only once. Entities that collide displace each other.
type shard struct {
	_ [64]byte // keeps the counters on cache lines of their own
	// front finds most entries without the lock, and with two trips to memory fewer than the LRU takes.
	// It changes only under the lock, and never holds an entry that the LRU does not.
	front atomic.Pointer[front]
	_     [64]byte

	mutex  sync.RWMutex
	hits   atomic.Uint64
	length atomic.Int64
	bytes  int64
	lru    *simplelru.LRU[uint64, *entry]
}

// front has one place for each key, which goes to the entry that was last asked for. Its length is a power of two.
type front []atomic.Pointer[entry]

func (f *front) place(key uint64) *atomic.Pointer[entry] {
	return &(*f)[key/shardCount&uint64(len(*f)-1)]
}

func (s *shard) peek(key uint64) *entry {
	if held := s.front.Load().place(key).Load(); held != nil && held.key == key {
		return held
	}
	s.mutex.RLock()
	defer s.mutex.RUnlock()
	held, found := s.lru.Peek(key)
	if found {
		s.front.Load().place(key).Store(held)
	}
	return held
}

// add needs the lock, and a key that is not in use.
func (s *shard) add(key uint64, e *entry) {
	e.key = key
	s.lru.Add(key, e)
	if size := len(*s.front.Load()); s.lru.Len() > size/2 {
		s.front.Store(new(make(front, 2*size)))
	}
	s.front.Load().place(key).Store(e)
}

// remove needs the lock. It returns the entry, if there was one.
func (s *shard) remove(key uint64) *entry {
	held, found := s.lru.Peek(key)
	if found {
		s.lru.Remove(key)
		s.front.Load().place(key).CompareAndSwap(held, nil)
	}
	return held
}

// reset needs the lock.
func (s *shard) reset() {
	s.lru, _ = simplelru.NewLRU[uint64, *entry](math.MaxInt, nil) // It fails only for a size below 1.
	s.front.Store(new(make(front, 4)))
}
