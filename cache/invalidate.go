package cache

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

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

// Ledger returns the record of invalidations by which the cache judges its entries. Package invalidate and the gateway
// feed events into it. Its type is private to Shingle, and may change in any release.
func (c *Cache) Ledger() *ledger.Ledger { return c.ledger }

// evict removes the entries that an event names. The ledger calls it for every event.
// An event for a type removes nothing: isFresh refuses those entries when they are next read.
func (c *Cache) evict(event ledger.Event) {
	if event.All {
		c.memory.clear()
		return
	}
	for _, uid := range event.UIDs {
		if held := c.memory.remove(uid); held != nil {
			c.refresher.invalidated(held)
		}
	}
	if c.redis != nil {
		c.redis.deleteKeys(event.UIDs)
	}
}
