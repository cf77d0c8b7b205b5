package cache

// Stats are a Cache's counters since it was made, and its present state.
type Stats struct {
	MemoryHits uint64 // entities that were found in memory
	RedisHits  uint64 // entities that were found in Redis
	Misses     uint64 // entities that were found in neither
	Joined     uint64 // misses that waited for another request's load of the same entity

	SourceCalls  uint64 // calls of the loader on behalf of misses; one call can load many entities
	SourceErrors uint64 // those of the calls that failed

	Refreshed     uint64 // entities in use that were loaded from the source again in the background
	RefreshErrors uint64 // calls of the loader for that which failed

	Entries   int64  // entities in memory now
	Bytes     int64  // an estimate of the heap that they hold
	Evictions uint64 // entries that were dropped to make room

	// Degraded is true while the cache follows NATS and may have missed events. Requests then go straight to the loader.
	Degraded bool

	Redis RedisStats
}

// RedisStats describe the Redis tier. They are all zero for a Cache without Redis.
type RedisStats struct {
	Enabled  bool
	Bypassed bool   // Redis has failed, and has not recovered yet
	Problem  string // why Redis is bypassed or refuses writes; empty if it works

	Trips   uint64 // round trips on behalf of requests and refreshes
	Writes  uint64 // writes that Redis accepted
	Dropped uint64 // writes that were given up, because Redis was bypassed, too slow or refused them
	Errors  uint64 // round trips and batches of writes that failed
	Refused uint64 // entries that were read but not used, because they were stale
	Corrupt uint64 // values that were read but are not entries of this cache
}

// Stats returns the present figures. It does no I/O.
func (c *Cache) Stats() Stats {
	stats := Stats{
		Misses: c.scheduler.misses.Load(), Joined: c.scheduler.joined.Load(),
		SourceCalls: c.scheduler.calls.Load(), SourceErrors: c.scheduler.failures.Load(),
		Refreshed: c.refresher.refreshed.Load(), RefreshErrors: c.refresher.failures.Load(),
		Bytes: c.memory.bytes.Load(), Evictions: c.memory.evictions.Load(),
		Degraded: c.ledger.Status().Degraded,
	}
	for i := range c.memory.shards {
		stats.MemoryHits += c.memory.shards[i].hits.Load()
		stats.Entries += c.memory.shards[i].length.Load()
	}
	if s := c.redis; s != nil {
		link := s.link.Stats()
		stats.RedisHits = s.hits.Load()
		stats.Redis = RedisStats{
			Enabled: true, Bypassed: s.link.Bypassed(), Problem: link.Problem,
			Trips: link.Trips, Writes: link.Writes, Dropped: link.Dropped, Errors: link.Errors,
			Refused: s.refused.Load(), Corrupt: s.corrupt.Load(),
		}
	}
	return stats
}
