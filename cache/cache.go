// Package cache wraps a loader in a cache: memory first, then optionally Redis, then the loader.
//
// It remembers entities and their absence, never a failure. Concurrent requests share loads, and are
// batched when the loader is busy. An engine that is given the Cache itself loads only the needed parts of an entity.
// Through a wrapper it loads whole ones, and the wrapper must pass its context on: that carries the request's consistency.
package cache

import (
	"context"
	"crypto/tls"
	"log/slog"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/tiers"
	"github.com/shingle-authz/shingle/loader"
)

// Options configure a Cache. A field that is left zero takes its default.
type Options struct {
	// MaxBytes bounds the heap that entries hold. The default is 256 MiB.
	MaxBytes int64
	// TTL bounds the age of an entry, counted from its read at the source, across all tiers. The default is one minute.
	TTL time.Duration
	// LoadTimeout bounds one call of the loader, which may serve many requests. The default is ten seconds.
	LoadTimeout time.Duration
	// Concurrency is how many calls a loader gets before further requests gather into batches. The default is 4.
	Concurrency int

	// Redis is the URL of a tier that several processes share: redis://host:6379/0,
	// redis+sentinel://host1,host2/master or redis+cluster://host1,host2, with rediss in place of redis for TLS.
	Redis string
	// RedisTLS, if set, turns on TLS whatever the URL's scheme. The URL's TLS parameters are laid over a copy of it.
	RedisTLS *tls.Config
	// RedisTimeout is how long a request waits for Redis, which is then bypassed until it recovers. The default is 100 ms.
	RedisTimeout time.Duration
	// Namespace keeps apart the deployments that use one Redis. The default is "default".
	Namespace string
	// SourceID is any text that changes when the loader would answer otherwise, as with another database or mapping.
	// Caches share entries in Redis only if their SourceIDs are equal.
	SourceID string

	// Logger is told when Redis fails and recovers. The default is slog.Default().
	Logger *slog.Logger
}

// Cache is a loader that remembers what another one answered. It is safe for concurrent use.
type Cache struct{ handle }

type handle = tiers.Handle

// New returns a Cache in front of the loader. A Redis that cannot be reached is no error: it is used once it answers.
func New(source loader.SimpleEntityLoader, options Options) (*Cache, error) {
	inner, err := tiers.New(source, tiers.Options(options))
	if err != nil {
		return nil, err
	}
	return &Cache{inner}, nil
}

// Load returns those of the entities that exist, from the nearest tier that holds them whole.
func (c *Cache) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return tiers.Of(c).Load(ctx, uids)
}

// Fetch is for the engine, which asks for parts of entities.
func (c *Cache) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	// Were it inherited from handle, a Cache would count as a wrapper that replaces Load.
	return c.handle.Fetch(ctx, query)
}

// Invalidate says that entities were changed, created or deleted. Call it after the change is committed.
// No request that starts after it returns gets data on them that was read before it was called.
//
// If the cache follows an event stream, the invalidation is published there, and a request that brings
// the token sees the change on any gateway. If publishing fails, which is the only error, it still holds for this cache.
func (c *Cache) Invalidate(ctx context.Context, uids ...types.EntityUID) (token string, err error) {
	return tiers.Of(c).Ledger().Invalidate(ctx, ledger.Event{UIDs: uids})
}

// InvalidateTypes is Invalidate for every entity of the types.
func (c *Cache) InvalidateTypes(ctx context.Context, names ...types.EntityType) (token string, err error) {
	return tiers.Of(c).Ledger().Invalidate(ctx, ledger.Event{Types: names})
}

// InvalidateAll is Invalidate for every entity.
func (c *Cache) InvalidateAll(ctx context.Context) (token string, err error) {
	return tiers.Of(c).Ledger().Invalidate(ctx, ledger.Event{All: true})
}

// Close fails the loads in flight, finishes the writes to Redis and frees the entries. It does not close the loader.
func (c *Cache) Close() error { return tiers.Of(c).Close() }
