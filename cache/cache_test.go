package cache_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
)

const patience = time.Minute

func newCache(t *testing.T, source loader.SimpleEntityLoader, options cache.Options) *cache.Cache {
	t.Helper()
	options.Logger, options.TTL = slog.New(slog.DiscardHandler), time.Hour
	options.RedisTimeout, options.LoadTimeout = patience, patience
	c, err := cache.New(source, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestBadOptionsAreRefused(t *testing.T) {
	for message, options := range map[string]cache.Options{"TTL is -1s": {TTL: -time.Second}, "the Redis URL": {Redis: "localhost"}} {
		if _, err := cache.New(loader.Memory{}, options); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("got %v, want %q", err, message)
		}
	}
}

func TestItKeepsTheContractOfALoader(t *testing.T) {
	store, options := gen.NewEntities(1, gen.Options{}), cache.Options{Redis: testenv.StartRedis(t).URL}
	for _, from := range []string{"source", "Redis"} {
		c := newCache(t, loader.Memory(store), options)
		if err := loadertest.Check(t.Context(), c, slices.Collect(maps.Values(store))); err != nil {
			t.Errorf("from %s: %v", from, err)
		}
		if _ = c.Close(); from == "Redis" && c.Stats().RedisHits == 0 {
			t.Error("nothing came from Redis")
		}
	}
}

func TestEachInvalidationReachesLoad(t *testing.T) {
	var calls atomic.Int64
	c := newCache(t, loader.Func(func(context.Context, []types.EntityUID) ([]types.Entity, error) {
		calls.Add(1)
		return nil, nil
	}), cache.Options{})
	uid := types.NewEntityUID("User", "a")
	for i, invalidate := range []func(context.Context) (string, error){
		c.InvalidateAll,
		func(ctx context.Context) (string, error) { return c.Invalidate(ctx, uid) },
		func(ctx context.Context) (string, error) { return c.InvalidateTypes(ctx, "User") },
		c.InvalidateAll,
	} {
		token, err := invalidate(t.Context())
		for range 2 {
			_, _ = c.Load(t.Context(), []types.EntityUID{uid})
		}
		if err != nil || token == "" || calls.Load() != int64(i+1) {
			t.Fatalf("step %d: token %q, %v, %d calls", i, token, err, calls.Load())
		}
	}
}

// parts answers with exactly what it is asked for, so that entries have to be merged.
type parts struct{ loader.Memory }

func (p parts) Fetch(_ context.Context, query *facts.Query) ([]*facts.Entity, error) {
	found := make([]*facts.Entity, len(query.Needs))
	for i, need := range query.Needs {
		found[i] = facts.Absent(query.Schema, need.UID)
		if whole, exists := p.Memory[need.UID]; exists {
			draft := facts.Entity{UID: need.UID, Known: need.Parts}
			draft.Attrs, draft.Tags = facts.CutRecord(whole.Attributes, need.Parts.Field), facts.CutRecord(whole.Tags, need.Parts.Tag)
			if need.Parts.Parents {
				draft.Parents = whole.Parents.Slice()
			}
			found[i] = facts.Found(query.Schema, draft)
		}
	}
	return found, nil
}

// agree asks all of a case's requests at once, and returns how many calls of the source they took.
func agree(t *testing.T, c *gen.Case, through *cache.Cache, world gen.Options) uint64 {
	t.Helper()
	e, err := engine.New(c.Bundle, through, engine.Options{WarnOnly: world.Mismatches, Limits: engine.Limits{Timeout: patience}})
	if err != nil {
		t.Fatal(err)
	}
	before := through.Stats().SourceCalls
	outcomes := make([]engine.Outcome, len(c.Requests))
	var wg sync.WaitGroup
	for i, r := range c.Requests {
		wg.Go(func() {
			request := engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}
			outcomes[i].Result, outcomes[i].Err = e.Authorize(t.Context(), request)
		})
	}
	wg.Wait()
	c.Agree(t, func(types.Request) (gen.Answer, error) {
		next := outcomes[0]
		outcomes = outcomes[1:]
		answer := gen.Answer{Allow: next.Allow, Reasons: next.Reasons}
		for _, failure := range next.Errors {
			answer.Errors = append(answer.Errors, failure.Policy)
		}
		return answer, next.Err
	})
	return through.Stats().SourceCalls - before
}

func TestDecisionsAgreeWithTheWholeStoreInEveryTier(t *testing.T) {
	server := testenv.StartRedis(t)
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			world := gen.Options{Cycles: seed%3 == 0, Mismatches: seed%3 == 0}
			c, options := gen.New(t, seed, world), cache.Options{Redis: server.URL, Namespace: fmt.Sprint(seed), Concurrency: 1}
			var source loader.SimpleEntityLoader = parts{loader.Memory(c.Entities)}
			whole := seed%4 == 0
			if whole {
				source = loader.Memory(c.Entities)
			}
			first := newCache(t, source, options)
			agree(t, c, first, world)
			if calls := agree(t, c, first, world); calls > 0 && whole {
				t.Errorf("warm requests made %d calls", calls)
			}
			changed := gen.New(t, seed+1000, world)
			changed.Entities = c.Entities
			agree(t, changed, first, world)
			if whole { // What a request loads depends on what is at hand, so Redis has to hold everything.
				query := &facts.Query{Schema: gen.Schema()}
				for _, uid := range gen.UIDs() {
					query.Needs = append(query.Needs, facts.Need{UID: uid, Parts: facts.WholeEntity})
				}
				if _, err := first.Fetch(t.Context(), query); err != nil {
					t.Fatal(err)
				}
			}
			_ = first.Close()

			if calls := agree(t, c, newCache(t, source, options), world); calls > 0 && whole {
				t.Errorf("with Redis warm, requests made %d calls", calls)
			}
			agree(t, changed, newCache(t, source, cache.Options{MaxBytes: 4000}), world)

			// Nothing of the old store may outlive an invalidation, in either tier.
			last := newCache(t, source, options)
			agree(t, c, last, world)
			clear(c.Entities)
			maps.Copy(c.Entities, gen.NewEntities(seed+2000, world))
			if _, err := last.Invalidate(t.Context(), gen.UIDs()...); err != nil {
				t.Fatal(err)
			}
			agree(t, c, last, world)
		})
	}
}
