package invalidate_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/invalidate"
	"github.com/shingle-authz/shingle/loader"
)

func open(t *testing.T, url string) *invalidate.Client {
	client, err := invalidate.Open(url, invalidate.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func TestFollowingCacheSeesAnotherClientsEvents(t *testing.T) {
	n, alice := testenv.StartNATS(t), types.NewEntityUID("User", "alice")
	var exists atomic.Bool
	entities, err := cache.New(loader.Func(func(context.Context, []types.EntityUID) ([]types.Entity, error) {
		if exists.Load() {
			return []types.Entity{{UID: alice}}, nil
		}
		return nil, nil
	}), cache.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = entities.Close() }()
	follower, writer := open(t, n.URL), open(t, n.URL)
	if err := follower.Follow(entities, 0); err != nil {
		t.Fatal(err)
	}
	if follower.Follow(entities, 0) == nil {
		t.Error("a cache follows twice")
	}
	testenv.Eventually(t, "the cache is current", func() bool { return !entities.Stats().Degraded })
	seen := func() bool {
		found, err := entities.Load(t.Context(), []types.EntityUID{alice})
		if err != nil {
			t.Fatal(err)
		}
		return len(found) == 1
	}
	for _, announce := range []func() (string, error){
		func() (string, error) { return writer.Entities(t.Context(), alice) },
		func() (string, error) { return writer.Types(t.Context(), "User") },
		func() (string, error) { return writer.All(t.Context()) },
	} {
		before := seen()
		if exists.Store(!before); seen() != before {
			t.Fatal("nothing is cached")
		}
		token, err := announce()
		if err != nil {
			t.Fatal(err)
		}
		testenv.Eventually(t, "the token is covered", func() bool { current, _ := entities.Current(t.Context(), token); return current })
		if seen() == before {
			t.Errorf("the change of event %s is not seen", token)
		}
	}
}

func TestErrors(t *testing.T) {
	n := testenv.StartNATS(t)
	client := open(t, n.URL)
	if _, err := client.Types(t.Context(), "no type"); err == nil || !strings.Contains(err.Error(), "no type") {
		t.Errorf("a bad type gives %v", err)
	}
	if _, err := client.Entities(t.Context(), types.EntityUID{}); err == nil {
		t.Error("an empty uid is published")
	}
	n.Kill()
	if token, err := client.All(t.Context()); err == nil || !strings.Contains(err.Error(), n.Addr) {
		t.Errorf("with NATS down: %q, %v", token, err)
	}
}
