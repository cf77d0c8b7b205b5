package cache

import (
	"math/rand/v2"
	"testing"
)

func TestAShardAgreesWithAMap(t *testing.T) {
	random, want := rand.New(rand.NewPCG(1, 2)), map[uint64]*entry{}
	var s shard
	s.reset()
	for step := range 50_000 {
		// Only the low bits find a place in front, so these keys compete for few places.
		key := shardCount * (random.Uint64N(16) | random.Uint64N(16)<<32)
		switch action := random.IntN(1000); {
		case action == 0:
			s.reset()
			clear(want)
		case action < 400:
			if removed := s.remove(key); removed != want[key] {
				t.Fatalf("step %d: removed %p, want %p", step, removed, want[key])
			}
			if delete(want, key); action%2 == 0 {
				want[key] = &entry{}
				s.add(key, want[key])
			}
		}
		if got := s.peek(key); got != want[key] {
			t.Fatalf("step %d: got %p, want %p", step, got, want[key])
		}
	}
}
