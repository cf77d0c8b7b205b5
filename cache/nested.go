package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// nested lists the caches that a cache's loads have reached, directly or through a user's wrapper.
//
// The outer cache dates what it loads as new, so its loads skip the inner ones. And it holds copies of what they
// stand in front of, so their invalidations must hold for it too.
type nested struct {
	adding sync.Mutex
	caches atomic.Pointer[[]*innerCache]
}

type innerCache struct {
	cache *Cache
	seen  atomic.Uint64 // the inner ledger's Tick, up to which its events have been taken over
}

type outerKey struct{}

// loadContext returns the context for a load whose answer this cache will keep.
func (c *Cache) loadContext(ctx context.Context) context.Context {
	return context.WithValue(facts.SkipCaches(ctx), outerKey{}, c)
}

// skipped reports whether the context asks to read past this cache. If another cache asks, that one learns of this one.
func (c *Cache) skipped(ctx context.Context) bool {
	if !facts.SkipsCaches(ctx) {
		return false
	}
	if outer, loading := ctx.Value(outerKey{}).(*Cache); loading && outer != c {
		outer.nested.add(c)
	}
	return true
}

func (n *nested) list() []*innerCache {
	if caches := n.caches.Load(); caches != nil {
		return *caches
	}
	return nil
}

func (n *nested) add(c *Cache) {
	n.adding.Lock()
	defer n.adding.Unlock()
	if slices.ContainsFunc(n.list(), func(inner *innerCache) bool { return inner.cache == c }) {
		return
	}
	added := &innerCache{cache: c}
	added.seen.Store(uint64(c.ledger.Tick()))
	caches := append(slices.DeleteFunc(slices.Clone(n.list()), (*innerCache).finished), added)
	n.caches.Store(&caches)
}

func (i *innerCache) finished() bool {
	return i.cache.closed.Load() && i.seen.Load() == uint64(i.cache.ledger.Tick())
}

// catchUp takes over the inner caches' events, and reports whether all of those caches are current.
// An event drops everything, since a wrapper may have built any entity from the one that changed.
func (n *nested) catchUp(ctx context.Context, outer *ledger.Ledger) bool {
	for _, inner := range n.list() {
		if current, _ := inner.cache.ledger.Current(ctx, ""); !current && !inner.cache.closed.Load() {
			return false
		}
		if tick := uint64(inner.cache.ledger.Tick()); tick != inner.seen.Load() {
			outer.DropAll()
			inner.seen.Store(tick)
		}
	}
	return true
}
