// Package cache wraps a loader in a cache: memory first, then optionally Redis, then the loader.
//
// It remembers entities and their absence, never a failure. Concurrent requests share loads, and are
// batched when the loader is busy. An engine that is given the Cache itself loads only the needed parts of an entity.
// Through a wrapper it loads whole ones, and the wrapper must pass its context on: that carries the request's consistency.
package cache

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/loader"
)

// Cache is safe for concurrent use.
type Cache struct {
	origin facts.Source
	// whole asks the loader for whole entities, for the queries that have noSchema.
	whole    facts.Source
	noSchema *schema.Schema

	ledger  *ledger.Ledger
	memory  *memory
	shared  *shared // nil without Redis
	flights *flights
	nested  nested

	closed atomic.Bool
	misses atomic.Uint64
}

// New returns a Cache in front of the loader.
func New(source loader.SimpleEntityLoader, options Options) (*Cache, error) {
	if source == nil {
		return nil, errors.New("cache: there is no loader to wrap")
	}
	if err := options.complete(); err != nil {
		return nil, err
	}
	c := &Cache{origin: adapt.From(source), whole: adapt.Whole(source), noSchema: &schema.Schema{}}
	c.ledger = ledger.New(c.evict)
	c.memory = newMemory(c.ledger, options.MaxBytes, options.TTL)
	c.flights = newFlights(c, options)
	if options.Redis != "" {
		var err error
		if c.shared, err = openShared(c.ledger, c.memory, options); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Ledger returns the ledger by which entries are judged.
func (c *Cache) Ledger() *ledger.Ledger { return c.ledger }

// Origin implements facts.Cache.
func (c *Cache) Origin() facts.Source { return facts.Uncached(c.origin) }

// Route implements facts.Router.
func (c *Cache) Route(types.EntityType) facts.Source { return c.origin }

// Current implements facts.Cache. It also notes the time, so that the request's Peeks need not.
func (c *Cache) Current(ctx context.Context, token string) (bool, error) {
	current, err := c.ledger.Current(ctx, token)
	current = current && c.nested.catchUp(ctx, c.ledger)
	c.memory.clock.advance()
	return current, err
}

// Peek implements facts.Cache.
func (c *Cache) Peek(s *schema.Schema, uid types.EntityUID, strict bool) *facts.Entity {
	return c.memory.get(s, uid, strict, facts.Presence)
}

// Fetch implements facts.Source.
func (c *Cache) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if c.skipped(ctx) {
		return c.origin.Fetch(ctx, query)
	}
	c.memory.clock.advance()
	r := &round{Query: query, open: query.Needs, found: make([]*facts.Entity, 0, len(query.Needs))}
	r.settle(facts.FromMemory, func(need facts.Need) *facts.Entity {
		return c.memory.get(query.Schema, need.UID, query.Strict, need.Parts)
	})
	if len(r.open) > 0 && c.shared != nil {
		c.shared.lookUp(ctx, r)
	}
	if len(r.open) > 0 {
		c.misses.Add(uint64(len(r.open)))
		if err := c.flights.load(ctx, r); err != nil {
			return nil, err
		}
	}
	return r.found, nil
}

// round is a Fetch in progress.
type round struct {
	*facts.Query
	open  []facts.Need
	found []*facts.Entity
}

// settle closes the needs for which a tier has an answer.
func (r *round) settle(tier facts.Tier, answer func(facts.Need) *facts.Entity) {
	var open []facts.Need
	for _, need := range r.open {
		if entity := answer(need); entity != nil {
			r.take(entity, tier)
		} else {
			open = append(open, need)
		}
	}
	r.open = open
}

func (r *round) take(entity *facts.Entity, tier facts.Tier) {
	r.found = append(r.found, entity)
	if r.OnCacheHit != nil && tier != facts.FromSource {
		r.OnCacheHit(entity.UID, tier)
	}
}

// read makes one call of the source, and keeps what it may of the answer.
func (c *Cache) read(ctx context.Context, query *facts.Query, stamp ledger.Stamp) (map[types.EntityUID]*facts.Entity, error) {
	from := c.origin
	if query.Schema == c.noSchema {
		from = c.whole
	}
	began := c.memory.clock.advance()
	found, err := adapt.Fetch(c.loadContext(ctx), from, query)
	if err != nil {
		return nil, err
	}
	// A loader that gave up quietly may have left out entities that exist.
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	byUID := make(map[types.EntityUID]*facts.Entity, len(found))
	for _, entity := range found {
		if earlier := byUID[entity.UID]; earlier != nil {
			entity = facts.Merge(earlier, entity)
		}
		byUID[entity.UID] = entity
	}
	c.keep(query, byUID, stamp, began)
	return byUID, nil
}

func (c *Cache) keep(query *facts.Query, found map[types.EntityUID]*facts.Entity, stamp ledger.Stamp, began time.Duration) {
	var entries []*entry
	for _, entity := range found {
		if entity = entity.Cacheable(query.Schema, query.Strict); entity == nil {
			continue
		}
		if sum, accepted := c.memory.put(reading{entity, stamp, began}); accepted && c.shared != nil {
			entries = append(entries, sum)
		}
	}
	if len(entries) > 0 {
		c.shared.publish(query.Needs, entries)
	}
}

func (c *Cache) evict(event ledger.Event) {
	if event.All {
		c.memory.clear()
		return
	}
	for _, uid := range event.UIDs {
		c.memory.remove(uid)
	}
	if c.shared != nil {
		c.shared.forget(event.UIDs)
	}
}

// WarnIfAlone logs, once, that Redis is used without a stream of events, if that is so.
func (c *Cache) WarnIfAlone() {
	if c.shared != nil {
		c.shared.warnIfAlone()
	}
}

// Close fails the loads in flight and all later ones.
func (c *Cache) Close() error {
	c.closed.Store(true)
	c.flights.close()
	c.memory.clear()
	if c.shared != nil {
		return c.shared.link.Close()
	}
	return nil
}

// Invalidate says that entities were changed, created or deleted. Call it after the change is committed.
// No request that starts after it returns gets data on them that was read before it was called.
//
// If the cache follows an event stream, the invalidation is published there, and a request that brings
// the token sees the change on any gateway. If publishing fails, which is the only error, it still holds for this cache.
func (c *Cache) Invalidate(ctx context.Context, uids ...types.EntityUID) (token string, err error) {
	return c.ledger.Invalidate(ctx, ledger.Event{UIDs: uids})
}

// InvalidateTypes is Invalidate for every entity of the types.
func (c *Cache) InvalidateTypes(ctx context.Context, names ...types.EntityType) (token string, err error) {
	return c.ledger.Invalidate(ctx, ledger.Event{Types: names})
}

// InvalidateAll is Invalidate for every entity.
func (c *Cache) InvalidateAll(ctx context.Context) (token string, err error) {
	return c.ledger.Invalidate(ctx, ledger.Event{All: true})
}
