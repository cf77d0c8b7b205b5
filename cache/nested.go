package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// innerCaches lists the other caches that this cache loads through, directly or inside a user's wrapper.
//
// Two rules keep such a stack fresh. The outer cache stamps what it loads as just read, so its loads bypass the inner
// caches. And it holds copies of their data, so an invalidation of an inner cache must empty the outer one too.
type innerCaches struct {
	adding sync.Mutex
	caches atomic.Pointer[[]*innerCache]
}

type innerCache struct {
	cache *Cache
	seen  atomic.Uint64 // the inner ledger's events up to this Tick have been applied to the outer cache
}

type outerKey struct{}

// loadContext returns the context for a load whose answer this cache will keep.
func (c *Cache) loadContext(ctx context.Context) context.Context {
	return context.WithValue(facts.SkipCaches(ctx), outerKey{}, c)
}

// skipped reports whether the context asks to bypass this cache. If the caller is another cache's load,
// it also registers this cache as an inner cache of that one.
func (c *Cache) skipped(ctx context.Context) bool {
	if !facts.SkipsCaches(ctx) {
		return false
	}
	if outer, loading := ctx.Value(outerKey{}).(*Cache); loading && outer != c {
		outer.inner.add(c)
	}
	return true
}

func (n *innerCaches) list() []*innerCache {
	if caches := n.caches.Load(); caches != nil {
		return *caches
	}
	return nil
}

func (n *innerCaches) add(c *Cache) {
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

// catchUp applies the inner caches' events to the outer ledger, and reports whether all of those caches are current.
// Any event drops everything, because a wrapper may have built any entity from the one that changed.
func (n *innerCaches) catchUp(ctx context.Context, outer *ledger.Ledger) bool {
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
