package cache

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/loader"
)

// Cache is a loader that remembers what another one answered. It is safe for concurrent use.
type Cache struct {
	// No field changes after New, so a copy of a Cache is the same cache.

	source facts.Source
	// wholeSource asks the loader for whole entities. It serves the queries of Load, whose schema is noSchema.
	wholeSource facts.Source
	noSchema    *schema.Schema

	ledger    *ledger.Ledger
	memory    *memory
	redis     *redisTier // nil without Redis
	scheduler *scheduler
	refresher *refresher
	inner     *innerCaches
	closed    *atomic.Bool
}

// New returns a Cache in front of the loader. A Redis that cannot be reached is no error: it is used once it answers.
func New(source loader.SimpleEntityLoader, options Options) (*Cache, error) {
	if source == nil {
		return nil, errors.New("cache: there is no loader to wrap")
	}
	if err := options.complete(); err != nil {
		return nil, err
	}
	c := &Cache{source: adapt.From(source), wholeSource: adapt.Whole(source), noSchema: &schema.Schema{}}
	c.inner, c.closed = &innerCaches{}, &atomic.Bool{}
	c.ledger = ledger.New(c.evict)
	c.memory = newMemory(c.ledger, options.MaxBytes, options.TTL)
	c.scheduler, c.refresher = newScheduler(c, options), newRefresher(c, options)
	c.memory.onDue = c.refresher.due
	if options.Redis != "" {
		var err error
		if c.redis, err = openRedisTier(c.ledger, c.memory, options); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Origin returns the source beneath every tier, for a request that must not use the cache.
func (c *Cache) Origin() facts.Source { return facts.Uncached(c.source) }

// Route returns the source that the cache loads from, whatever the type.
func (c *Cache) Route(types.EntityType) facts.Source { return c.source }

// Peek returns what memory holds of an entity, or nil. It does no I/O.
func (c *Cache) Peek(s *schema.Schema, uid types.EntityUID, strict bool) *facts.Entity {
	return c.memory.get(s, uid, strict, facts.Presence)
}

// Fetch returns the parts of entities that the engine asks for: from memory, then from Redis, then from the source.
func (c *Cache) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if c.skipped(ctx) {
		return c.source.Fetch(ctx, query)
	}
	r := &round{Query: query, began: c.memory.clock.advance(), pending: query.Needs, found: make([]*facts.Entity, 0, len(query.Needs))}
	r.answerFrom(facts.FromMemory, func(need facts.Need) *facts.Entity {
		return c.memory.get(query.Schema, need.UID, query.Strict, need.Parts)
	})
	if len(r.pending) == 0 {
		return r.found, nil
	}
	c.refresher.noteReading(query)
	if c.redis != nil {
		c.redis.lookUp(ctx, r)
	}
	if len(r.pending) > 0 {
		if err := c.scheduler.load(ctx, r); err != nil {
			return nil, err
		}
	}
	return r.found, nil
}

// round is the state of one call of Fetch: the needs that are still pending, and the entities found so far.
type round struct {
	*facts.Query
	began   time.Duration // on the memory's clock
	pending []facts.Need
	found   []*facts.Entity
}

// answerFrom asks one tier about each pending need. Those for which answer returns nil stay pending.
func (r *round) answerFrom(tier facts.Tier, answer func(facts.Need) *facts.Entity) {
	var pending []facts.Need
	for _, need := range r.pending {
		if entity := answer(need); entity != nil {
			r.take(entity, tier)
		} else {
			pending = append(pending, need)
		}
	}
	r.pending = pending
}

func (r *round) take(entity *facts.Entity, tier facts.Tier) {
	r.found = append(r.found, entity)
	if r.OnCacheHit != nil && tier != facts.FromSource {
		r.OnCacheHit(entity.UID, tier)
	}
}

// purpose says why the source is called.
type purpose bool

const forRequests, forRefresh purpose = false, true

// read is readAndStore for a batch of requests' needs.
func (c *Cache) read(ctx context.Context, query *facts.Query, stamp ledger.Stamp) (map[types.EntityUID]*facts.Entity, error) {
	query.Reload = c.refresher.justInvalidated(query.Needs)
	return c.readAndStore(ctx, query, stamp, forRequests)
}

// readAndStore makes one call of the source, and caches the answer. The stamp must be from before the call.
func (c *Cache) readAndStore(ctx context.Context, query *facts.Query, stamp ledger.Stamp, why purpose) (map[types.EntityUID]*facts.Entity, error) {
	from := c.source
	if query.Schema == c.noSchema {
		from = c.wholeSource
	}
	began := c.memory.clock.advance()
	var expiry facts.Expiry
	found, err := adapt.Fetch(expiry.Attach(c.loadContext(ctx)), from, query)
	if err != nil {
		return nil, err
	}
	// A loader that stops at the deadline without an error may have left out entities that exist.
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	byUID := make(map[types.EntityUID]*facts.Entity, len(found))
	for _, entity := range found {
		if earlier := byUID[entity.UID]; earlier != nil {
			entity = facts.Merge(earlier, entity)
		}
		byUID[entity.UID] = expiry.Limit(entity)
	}
	c.store(query, byUID, stamp, began, why)
	return byUID, nil
}

func (c *Cache) store(query *facts.Query, found map[types.EntityUID]*facts.Entity, stamp ledger.Stamp, began time.Duration, why purpose) {
	var entries []*entry
	took := c.memory.clock.advance() - began
	for _, entity := range found {
		if entity = entity.Cacheable(query.Schema, query.Strict); entity == nil {
			continue
		}
		read := stampedEntity{entity: entity, stamp: stamp, began: began, took: took}
		read.complete = why == forRefresh && slices.ContainsFunc(query.Needs, func(need facts.Need) bool { return need.UID == entity.UID })
		if merged, accepted := c.memory.put(read); accepted && c.redis != nil {
			entries = append(entries, merged)
		}
	}
	if len(entries) > 0 {
		c.redis.enqueueWrite(query.Needs, entries)
	}
}

// WarnIfNotFollowing logs a warning, once, if the cache uses Redis but does not follow NATS.
// The first lookup in Redis does the same. The gateway calls it so that the warning comes at its start.
func (c *Cache) WarnIfNotFollowing() {
	if c.redis != nil {
		c.redis.warnIfNotFollowing()
	}
}

// Close fails running and later loads, finishes the writes to Redis and frees the entries. It does not close the loader.
func (c *Cache) Close() error {
	c.closed.Store(true)
	c.refresher.stop()
	c.scheduler.close()
	c.memory.clear()
	if c.redis != nil {
		return c.redis.link.Close()
	}
	return nil
}
