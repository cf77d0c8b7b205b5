package cache_test

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	ana        = types.NewEntityUID("User", "ana")
	anaViews   = engine.Request{Principal: ana, Action: types.NewEntityUID("Action", "view"), Resource: types.NewEntityUID("Doc", "d")}
	unlessBans = must(policy.Parse(
		[]byte(`entity User { banned: Bool }; entity Doc; action view appliesTo { principal: User, resource: Doc };`),
		[]byte(`permit (principal, action, resource) unless { principal.banned };`), nil))
)

// bans holds one user.
type bans struct {
	banned atomic.Bool
	calls  atomic.Int64
}

func (b *bans) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	b.calls.Add(1)
	return loader.Memory{ana: {Attributes: types.NewRecord(types.RecordMap{"banned": types.Boolean(b.banned.Load())})}}.Load(ctx, uids)
}

func (b *bans) List(ctx context.Context, name types.EntityType, after *types.String, limit int) ([]types.String, error) {
	return loader.Memory{ana: {}}.List(ctx, name, after, limit)
}

type (
	embeds   struct{ *cache.Cache }
	replaces struct{ *cache.Cache }
	holds    struct{ cached *cache.Cache }
	inParts  struct{ *cache.Cache }
)

func (r replaces) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return r.Cache.Load(ctx, uids)
}

func (h *holds) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return h.cached.Load(ctx, uids)
}

func (p inParts) LoadParts(ctx context.Context, needs []loader.Need) ([]types.Entity, error) {
	var uids []types.EntityUID
	for _, need := range needs {
		uids = append(uids, need.UID)
	}
	return p.Load(ctx, uids)
}

func asDataSource(c *cache.Cache) loader.Store {
	return must(loader.FromDataSource(loader.AsDataSource(c), unlessBans.Schema()))
}

func wrappers(t *testing.T, c *cache.Cache) map[string]loader.SimpleEntityLoader {
	over := func(l loader.SimpleEntityLoader) *cache.Cache { return newCache(t, l, cache.Options{}) }
	return map[string]loader.SimpleEntityLoader{
		"function": loader.Func(c.Load), "embeds": embeds{c}, "replaces Load": replaces{c}, "holds": &holds{c}, "adds LoadParts": inParts{c},
		"data source": asDataSource(c), "function of a data source": loader.Func(asDataSource(c).Load),
		"copy of a cache": new(*over(c)), "cache": over(c), "cache of a function": over(loader.Func(c.Load)), "cache of a data source": over(asDataSource(c)),
		"function of a cache of a function": loader.Func(over(loader.Func(c.Load)).Load), "three caches": over(over(replaces{c})),
	}
}

func wantAllowed(t *testing.T, step string, l loader.SimpleEntityLoader, consistency engine.Consistency, want bool) {
	t.Helper()
	e, request := must(engine.New(unlessBans, l, engine.Options{})), anaViews
	request.Consistency = consistency
	result, err := e.Authorize(t.Context(), request)
	if batch := must(e.AuthorizeBatch(t.Context(), []engine.Request{request})); err != nil || result.Allow != want || batch[0].Allow != want {
		t.Errorf("%s: got %+v, %v and in a batch %+v; want allow = %t", step, result, err, batch[0], want)
	}
}

func TestConsistencyReachesACacheThroughAnyWrapper(t *testing.T) {
	for name := range wrappers(t, newCache(t, loader.Memory{}, cache.Options{})) {
		t.Run(name, func(t *testing.T) {
			source := &bans{}
			inner := newCache(t, source, cache.Options{})
			wrapper := wrappers(t, inner)[name]
			wantAllowed(t, "cold", wrapper, engine.Consistency{}, true)
			source.banned.Store(true)
			wantAllowed(t, "warm", wrapper, engine.Consistency{}, true)
			if calls := source.calls.Load(); calls != 1 {
				t.Errorf("cached requests made %d calls", calls)
			}
			wantAllowed(t, "fresh", wrapper, engine.Consistency{Fresh: true}, false)
			token := must(newCache(t, source, cache.Options{}).Invalidate(t.Context(), ana))
			wantAllowed(t, "another cache's token", wrapper, engine.Consistency{AtLeast: token}, false)
			must(inner.Invalidate(t.Context(), ana))
			wantAllowed(t, "after an invalidation", wrapper, engine.Consistency{}, false)
		})
	}
}

func TestAnInvalidationIsNotUndoneByACacheBeneath(t *testing.T) {
	source := &bans{}
	inner := newCache(t, source, cache.Options{})
	must(inner.Load(t.Context(), []types.EntityUID{ana}))
	outer := newCache(t, loader.Func(inner.Load), cache.Options{})
	source.banned.Store(true)
	token := must(outer.Invalidate(t.Context(), ana))
	wantAllowed(t, "cached", outer, engine.Consistency{}, false)
	wantAllowed(t, "with the token", outer, engine.Consistency{AtLeast: token}, false)
}

func TestALoadThatAnInnerInvalidationOvertookIsNotShared(t *testing.T) {
	source, read, resume := &bans{}, make(chan struct{}), make(chan struct{})
	inner := newCache(t, loader.Func(func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
		entities, err := source.Load(ctx, uids)
		if source.calls.Load() == 1 {
			close(read)
			<-resume
		}
		return entities, err
	}), cache.Options{})
	outer, done := newCache(t, loader.Func(inner.Load), cache.Options{}), make(chan error)
	go func() {
		_, err := must(engine.New(unlessBans, outer, engine.Options{})).Authorize(t.Context(), anaViews)
		done <- err
	}()
	<-read
	source.banned.Store(true)
	must(inner.Invalidate(t.Context(), ana))
	wantAllowed(t, "during the old load", outer, engine.Consistency{}, false)
	close(resume)
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	wantAllowed(t, "after the old load", outer, engine.Consistency{}, false)
}

func TestACacheIsNotTrustedWhileOneBeneathMayMissEvents(t *testing.T) {
	source := &bans{}
	inner := newCache(t, source, cache.Options{})
	outer := newCache(t, loader.Func(inner.Load), cache.Options{})
	wantAllowed(t, "cold", outer, engine.Consistency{}, true)
	source.banned.Store(true)
	must(inner.Ledger().Follow(time.Hour, func(context.Context, ledger.Event) (uint64, error) { return 0, errors.New("cut off") }))
	wantAllowed(t, "degraded", outer, engine.Consistency{}, false)
}

// listsUnbanned reads a cache to choose the ids that it lists.
type listsUnbanned struct{ *cache.Cache }

func (l listsUnbanned) List(ctx context.Context, _ types.EntityType, after *types.String, _ int) ([]types.String, error) {
	found, err := l.Load(ctx, []types.EntityUID{ana})
	if err != nil || after != nil {
		return nil, err
	}
	if banned, _ := found[0].Attributes.Get("banned"); banned == types.True {
		return nil, nil
	}
	return []types.String{ana.ID}, nil
}

func TestAFreshListIsFreshThroughAWrapper(t *testing.T) {
	source := &bans{}
	source.banned.Store(true)
	c := newCache(t, source, cache.Options{})
	must(c.Load(t.Context(), []types.EntityUID{ana}))
	source.banned.Store(false)
	query := engine.Query{Request: anaViews, UnknownPrincipal: true}
	query.Consistency.Fresh = true
	for _, wrapper := range []loader.SimpleEntityLoader{replaces{c}, listsUnbanned{c}} {
		list, err := must(engine.New(unlessBans, wrapper, engine.Options{})).List(t.Context(), query, engine.Page{})
		if err != nil || !slices.Equal(list.UIDs, []types.EntityUID{ana}) {
			t.Errorf("%T: got %v, %v", wrapper, list.UIDs, err)
		}
	}
}
