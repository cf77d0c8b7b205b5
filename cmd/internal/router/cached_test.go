package router_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func newCache(t *testing.T, over loader.SimpleEntityLoader) *cache.Cache {
	t.Helper()
	c, err := cache.New(over, cache.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// A gateway stacks its cache over the router, and a plugin beneath may have a cache of its own.
func TestConsistencyReachesAPluginsCache(t *testing.T) {
	b, err := policy.Parse([]byte(`entity User { banned: Bool }; action view appliesTo { principal: User, resource: User };`),
		[]byte(`permit (principal, action, resource) unless { principal.banned };`), nil)
	if err != nil {
		t.Fatal(err)
	}
	ana := types.NewEntityUID("User", "ana")
	for name, wrap := range map[string]func(*cache.Cache) loader.SimpleEntityLoader{
		"is a cache":    func(c *cache.Cache) loader.SimpleEntityLoader { return c },
		"holds a cache": func(c *cache.Cache) loader.SimpleEntityLoader { return loader.Func(c.Load) },
	} {
		var banned atomic.Bool
		inner := newCache(t, loader.Func(func(context.Context, []types.EntityUID) ([]types.Entity, error) {
			return []types.Entity{{UID: ana, Attributes: types.NewRecord(types.RecordMap{"banned": types.Boolean(banned.Load())})}}, nil
		}))
		sources := open(t, `{users: {kind: fake}}`, fakes{"users": wrap(inner)}, router.Options{})
		e, err := engine.New(b, newCache(t, sources), engine.Options{})
		if err != nil {
			t.Fatal(err)
		}
		expect := func(step string, consistency engine.Consistency, want bool) {
			request := engine.Request{Principal: ana, Action: types.NewEntityUID("Action", "view"), Resource: ana, Consistency: consistency}
			if got, err := e.Authorize(t.Context(), request); err != nil || got.Allow != want {
				t.Errorf("a plugin that %s, %s: got %+v, %v", name, step, got, err)
			}
		}
		expect("cold", engine.Consistency{}, true)
		banned.Store(true)
		expect("warm", engine.Consistency{}, true)
		expect("fresh", engine.Consistency{Fresh: true}, false)
		token, err := inner.Invalidate(t.Context(), ana)
		if err != nil {
			t.Fatal(err)
		}
		expect("with a token", engine.Consistency{AtLeast: token}, false)
		expect("after its invalidation", engine.Consistency{}, false)
	}
}
