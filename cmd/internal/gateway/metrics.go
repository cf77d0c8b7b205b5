package gateway

import (
	"github.com/prometheus/client_golang/prometheus"
)

// statusCollector reads the counters of the follower, the relays and the cache at each scrape, so that requests pay nothing for them.
type statusCollector struct{ gateway *Gateway }

func (c statusCollector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("shingle_"+name, help, nil, labels), kind, value)
	}
	counter := func(name, help string, value uint64) { emit(prometheus.CounterValue, name, help, float64(value), nil) }
	gauge := func(name, help string, value float64) { emit(prometheus.GaugeValue, name, help, value, nil) }
	state := func(name, help string, holds bool) { gauge(name, help, oneIf(holds)) }

	status := c.gateway.follower.Status()
	emit(prometheus.GaugeValue, "policy_info", "The policy version in force.", 1, prometheus.Labels{"version": status.Version, "source": status.Source})
	counter("policy_swaps_total", "Bundles put into force since the start.", status.Swaps)
	counter("policy_refusals_total", "Policy changes that were refused.", status.Refusals)
	state("ready", "Whether requests can be answered.", status.Ready)
	state("degraded", "Whether the gateway may have missed events, and so reads past its caches.", status.Degraded)
	state("nats_connected", "Whether NATS is connected.", status.Connected)
	gauge("event_lag", "Messages in the stream that are not yet applied.", float64(status.Lag))
	gauge("event_staleness_seconds", "Time since the gateway last confirmed that it had missed no event.", status.StalenessSeconds)

	for _, relay := range c.gateway.relays.Health() {
		source := prometheus.Labels{"source": relay.Source}
		emit(prometheus.GaugeValue, "capture_relaying", "Whether this gateway's relay of change capture works.", oneIf(relay.Relaying), source)
		emit(prometheus.GaugeValue, "capture_staleness_seconds", "Time since the relay last finished a pass.", relay.StalenessSeconds, source)
		emit(prometheus.GaugeValue, "capture_outdated", "Whether the triggers may miss changes.", oneIf(relay.Outdated != ""), source)
	}

	for _, gate := range c.gateway.admission.Status() {
		source := prometheus.Labels{"source": gate.Source}
		emit(prometheus.CounterValue, "source_refusals_total", "Requests refused because a source could not have answered in time.", float64(gate.Refusals), source)
		emit(prometheus.GaugeValue, "source_overloaded", "Whether requests that need a source are being refused.", oneIf(gate.Overloaded), source)
	}

	stats, events := c.gateway.cache.Stats(), c.gateway.cache.Ledger().Status()
	counter("entity_events_total", "Entity events applied.", events.Events)
	counter("cache_resets_total", "Times that all cached data was dropped because events may have been missed.", events.Resets)
	for tier, hits := range map[string]uint64{"memory": stats.MemoryHits, "redis": stats.RedisHits} {
		emit(prometheus.CounterValue, "cache_hits_total", "Entities found in a tier.", float64(hits), prometheus.Labels{"tier": tier})
	}
	counter("cache_misses_total", "Entities that no tier held.", stats.Misses)
	counter("cache_joined_total", "Misses that shared another request's load.", stats.Joined)
	counter("cache_refreshed_total", "Entities in use that were loaded again in the background.", stats.Refreshed)
	counter("cache_refresh_errors_total", "Calls of a source for refreshes that failed.", stats.RefreshErrors)
	counter("cache_evictions_total", "Entries dropped to make room.", stats.Evictions)
	gauge("cache_entries", "Entries in memory.", float64(stats.Entries))
	gauge("cache_bytes", "Size of the entries in memory.", float64(stats.Bytes))
	if stats.Redis.Enabled {
		state("redis_bypassed", "Whether Redis has failed and not yet recovered.", stats.Redis.Bypassed)
		counter("redis_trips_total", "Round trips to Redis on behalf of requests and refreshes.", stats.Redis.Trips)
		counter("redis_writes_total", "Writes that Redis took.", stats.Redis.Writes)
		counter("redis_dropped_writes_total", "Writes given up because Redis was bypassed, too slow or refused them.", stats.Redis.Dropped)
		counter("redis_errors_total", "Reads and writes of Redis that failed.", stats.Redis.Errors)
		counter("redis_corrupt_total", "Values in Redis that were not entries of this cache.", stats.Redis.Corrupt)
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
