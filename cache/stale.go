package cache

import (
	"context"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// This file decides whether cached data is stale. Data is stale once its TTL has passed, once the expiry that its source
// gave has come, or once an invalidation has named its entity, its type or everything since the read from the source began.
//
// Each read is stamped before it begins, and the ledger (internal/events/ledger/stamp.go) compares that stamp with
// the invalidations that it has seen. The question comes up in six places:
//
//	may this request use the cache at all?      Cache.Current
//	is this entry in memory fresh?              memory.isFresh
//	may what was just read go into memory?      memory.mayStore
//	is this item from Redis fresh?              redisTier.isFresh
//	may this request wait for a running call?   scheduler.mayJoin
//	may it use what that call answered?         scheduler.mayTake, scheduler.mayTakeUnasked

// Current reports whether a request that starts now may use the cache. It may not if the cache could have missed
// an event, or has not seen the event that the token stands for. The token may be empty.
//
// Current also reads the clock, so that the request's calls of Peek need not.
func (c *Cache) Current(ctx context.Context, token string) (bool, error) {
	current, err := c.ledger.Current(ctx, token)
	current = current && c.inner.catchUp(ctx, c.ledger)
	c.memory.clock.advance()
	return current, err
}

// isFresh reports whether held, which may be nil, is an entry for this entity that a request may use. The typeHash stands
// for the schema's declaration of the entity's type, so an entry that was read under another declaration does not count.
//
// It checks only events for a type or for everything, because an event for one entity removes the entry (Cache.evict).
func (m *memory) isFresh(held *entry, uid types.EntityUID, typeHash uint64) bool {
	return held != nil && held.entity.UID == uid && held.entity.TypeHash == typeHash &&
		held.expires > m.clock.upperBound() && m.ledger.TypeFresh(uid.Type, held.stamp.Tick)
}

// mayStore reports whether the entity has had no invalidation since its read began.
func (m *memory) mayStore(r stampedEntity) bool { return m.ledger.Fresh(r.entity.UID, r.stamp.Tick) }

// maxClockAhead is how far in the future an item in Redis may be dated. A writer whose clock runs ahead
// lengthens the TTL by that much.
const maxClockAhead = 5 * time.Second

// isFresh reports whether an item of the given age, which any gateway may have written, may be used here.
func (s *redisTier) isFresh(head *rediscodec.Head, age time.Duration, now time.Time) bool {
	unexpired := head.Expiry == nil || localExpiry(head.Expiry, now).After(now)
	return unexpired && age < s.memory.ttl && age >= -maxClockAhead && s.ledger.Admits(head.UID, head.Stamp)
}

// mayJoin reports whether an attempt may wait for a batch that is already loading the entity.
// It never may if the entity was invalidated after that batch started.
// Only a first attempt starts or joins an inline batch, so a request has to start again for another at most once.
func (s *scheduler) mayJoin(a *attempt, b *batch, need facts.Need) bool {
	if a.rule == joinAny {
		return s.cache.ledger.Fresh(need.UID, b.stamp.Tick)
	}
	return !b.inline && b.stamp.Tick >= a.tick && covers(b.needs[b.index[need.UID]].Parts, need.Parts) && (a.rule == joinCovering || a.coversBatch(b))
}

// mayTake reports whether an attempt may use an entity from the answer of a batch that it waited for.
func (s *scheduler) mayTake(a *attempt, w waiter, entity *facts.Entity) bool {
	// Only a first attempt can join a batch that is older than the request. Any other batch serves it however soon its
	// answer expires, so no request asks more than twice.
	if w.joined && a.rule == joinAny && entity.ExpiredAt(s.cache.memory.clock.moment(a.began)) {
		return false
	}
	// An answer about ancestors (In) depends on other entities, so any event since the batch started may have made it stale.
	return entity.In == nil || w.batch.stamp.Tick >= a.tick
}

// mayTakeUnasked is mayTake for an entity that the source read ahead, about which mayJoin was never asked.
func (s *scheduler) mayTakeUnasked(a *attempt, w waiter, entity *facts.Entity) bool {
	return s.mayTake(a, w, entity) && (!w.joined || s.cache.ledger.Fresh(entity.UID, w.batch.stamp.Tick))
}
