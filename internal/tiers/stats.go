package tiers

import (
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/redislink"
)

// Stats are a Cache's counters since it was made, and its present state.
type Stats struct {
	MemoryHits uint64 // entities found in memory
	RedisHits  uint64 // needs that Redis answered
	Misses     uint64 // needs that no tier answered
	Joined     uint64 // needs that waited for another request's load of the same entity

	SourceCalls  uint64
	SourceErrors uint64

	Entries   int64
	Bytes     int64
	Evictions uint64 // entries dropped to make room

	Redis  RedisStats
	Ledger ledger.Status
}

// RedisStats are those of the Redis tier.
type RedisStats struct {
	Enabled  bool
	Bypassed bool // it failed, and has not recovered yet
	redislink.Stats
	Refused uint64 // entries read that were older than an event or than the TTL
	Corrupt uint64 // values read that were no entries of this cache
}

// Stats returns the present figures.
func (c *Cache) Stats() Stats {
	stats := Stats{
		Misses: c.misses.Load(), Joined: c.flights.joined.Load(),
		SourceCalls: c.flights.calls.Load(), SourceErrors: c.flights.failures.Load(),
		Bytes: c.memory.bytes.Load(), Evictions: c.memory.evictions.Load(),
		Ledger: c.ledger.Status(),
	}
	for i := range c.memory.shards {
		stats.MemoryHits += c.memory.shards[i].hits.Load()
		stats.Entries += c.memory.shards[i].length.Load()
	}
	if s := c.shared; s != nil {
		stats.RedisHits = s.hits.Load()
		stats.Redis = RedisStats{true, s.link.Bypassed(), s.link.Stats(), s.refused.Load(), s.corrupt.Load()}
	}
	return stats
}
