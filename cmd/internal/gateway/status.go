package gateway

import (
	"github.com/shingle-authz/shingle/cmd/internal/capture"
	"github.com/shingle-authz/shingle/internal/events/follow"
)

// Status is the answer of the status route.
type Status struct {
	follow.Status
	Cache   CacheStatus      `json:"cache"`
	Sources []SourceStatus   `json:"sources"`
	Capture []capture.Health `json:"capture,omitempty"`
}

// CacheStatus counts entities since the start.
type CacheStatus struct {
	MemoryHits uint64 `json:"memory_hits"`
	RedisHits  uint64 `json:"redis_hits"`
	Misses     uint64 `json:"misses"`
	Entries    int64  `json:"entries"`
	Bytes      int64  `json:"bytes"`
	Redis      string `json:"redis"` // "off", "up" or "bypassed"
	// RedisProblem says why Redis is bypassed or refuses writes.
	RedisProblem string `json:"redis_problem,omitempty"`
}

// SourceStatus names a source.
type SourceStatus struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
}

// Status returns the state of a gateway on which Follow was called. It does no I/O.
func (g *Gateway) Status() Status {
	stats := g.cache.Stats()
	status := Status{Status: g.follower.Status(), Sources: []SourceStatus{}, Capture: g.relays.Health(), Cache: CacheStatus{
		MemoryHits: stats.MemoryHits, RedisHits: stats.RedisHits, Misses: stats.Misses, Entries: stats.Entries, Bytes: stats.Bytes, Redis: "off",
		RedisProblem: stats.Redis.Problem,
	}}
	if stats.Redis.Bypassed {
		status.Cache.Redis = "bypassed"
	} else if stats.Redis.Enabled {
		status.Cache.Redis = "up"
	}
	if g.sources != nil {
		for _, source := range g.sources.Sources() {
			status.Sources = append(status.Sources, SourceStatus{source.Name, source.Kind})
		}
	}
	return status
}
