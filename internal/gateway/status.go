package gateway

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/shingle-authz/shingle/internal/events"
	"github.com/shingle-authz/shingle/internal/tiers"
)

// Status is the answer of the status route.
type Status struct {
	events.Status
	Cache   CacheStatus    `json:"cache"`
	Sources []SourceStatus `json:"sources"`
}

// CacheStatus counts entities since the start.
type CacheStatus struct {
	MemoryHits uint64 `json:"memory_hits"`
	RedisHits  uint64 `json:"redis_hits"`
	Misses     uint64 `json:"misses"`
	Entries    int64  `json:"entries"`
	Bytes      int64  `json:"bytes"`
	Redis      string `json:"redis"` // "off", "up" or "bypassed"
}

// SourceStatus names a source.
type SourceStatus struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
}

// Status returns the state of a gateway on which Follow was called. It does no I/O.
func (g *Gateway) Status() Status {
	stats := tiers.Of(g.cache).Stats()
	status := Status{Status: g.follower.Status(), Sources: []SourceStatus{}, Cache: CacheStatus{
		MemoryHits: stats.MemoryHits, RedisHits: stats.RedisHits, Misses: stats.Misses, Entries: stats.Entries, Bytes: stats.Bytes, Redis: "off",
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

// statusCollector reads the parts' own counters at each scrape, so that requests pay nothing for them.
type statusCollector struct{ gateway *Gateway }

func (c statusCollector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("shingle_"+name, help, nil, labels), kind, value)
	}
	counter := func(name, help string, value uint64) { emit(prometheus.CounterValue, name, help, float64(value), nil) }
	gauge := func(name, help string, value float64) { emit(prometheus.GaugeValue, name, help, value, nil) }
	state := func(name, help string, holds bool) { gauge(name, help, map[bool]float64{true: 1}[holds]) }

	status := c.gateway.follower.Status()
	emit(prometheus.GaugeValue, "policy_info", "The policy version in force.", 1, prometheus.Labels{"version": status.Version, "source": status.Source})
	counter("policy_swaps_total", "Bundles put into force since the start.", status.Swaps)
	counter("policy_refusals_total", "Policy changes that were refused.", status.Refusals)
	state("ready", "Whether requests can be answered.", status.Ready)
	state("degraded", "Whether the gateway may have missed events, and so reads past its caches.", status.Degraded)
	state("nats_connected", "Whether NATS is connected.", status.Connected)
	gauge("event_lag", "Messages in the stream that are not yet applied.", float64(status.Lag))
	gauge("event_staleness_seconds", "Time since the gateway last confirmed that it had missed no event.", status.StalenessSeconds)

	stats := tiers.Of(c.gateway.cache).Stats()
	counter("entity_events_total", "Entity events applied.", stats.Ledger.Events)
	counter("cache_resets_total", "Times that all cached data was dropped because events may have been missed.", stats.Ledger.Resets)
	for tier, hits := range map[string]uint64{"memory": stats.MemoryHits, "redis": stats.RedisHits} {
		emit(prometheus.CounterValue, "cache_hits_total", "Entities found in a tier.", float64(hits), prometheus.Labels{"tier": tier})
	}
	counter("cache_misses_total", "Entities that no tier held.", stats.Misses)
	counter("cache_joined_total", "Misses that shared another request's load.", stats.Joined)
	counter("cache_evictions_total", "Entries dropped to make room.", stats.Evictions)
	gauge("cache_entries", "Entries in memory.", float64(stats.Entries))
	gauge("cache_bytes", "Size of the entries in memory.", float64(stats.Bytes))
	if stats.Redis.Enabled {
		state("redis_bypassed", "Whether Redis has failed and not yet recovered.", stats.Redis.Bypassed)
		counter("redis_trips_total", "Round trips to Redis on behalf of requests.", stats.Redis.Trips)
		counter("redis_errors_total", "Reads and writes of Redis that failed.", stats.Redis.Errors)
		counter("redis_corrupt_total", "Values in Redis that were not entries of this cache.", stats.Redis.Corrupt)
	}
}
