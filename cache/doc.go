// Package cache wraps a loader in a cache: memory first, then optionally Redis, then the loader.
//
// It remembers entities and their absence, never a failure. Concurrent requests share loads, and are
// batched when the loader is busy. An entity that is in use is loaded again before its TTL ends. Such a call of the
// loader belongs to no request, so its context has none of a request's values.
//
// Give the [Cache] itself to the engine, which then loads only the parts of an entity that it needs. Through a wrapper
// of your own it loads whole entities. Such a wrapper must pass its context on, because that carries the request's
// consistency. So must a wrapper of a SQL source beneath the cache, which learns through it when rows expire.
//
// Call [Cache.Invalidate] when data changes, or let package invalidate follow the changes through NATS.
// The methods Fetch, Peek, Current, Origin, Route, Ledger and WarnIfNotFollowing are for Shingle's other packages.
//
// # Reading the code
//
// Start at Fetch in cache.go, which asks one tier after another.
//
//   - stale.go decides whether an entry is stale.
//   - memory.go is the first tier. It keeps entries (entry.go) in shards (shard.go).
//   - redis.go reads the second tier, and rediswrite.go writes it. redisexpiry.go carries an expiry through it.
//   - attempt.go is one request's side of a load from the source: it joins a running call, or adds to a batch.
//   - scheduler.go starts and ends those calls.
//   - refresh.go and refreshevents.go choose the entries that are loaded again in the background, and refreshqueue.go loads them.
//   - nested.go handles a cache that loads through another cache.
package cache
