package cache_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func Example() {
	bundle, err := policy.Parse(
		[]byte(`entity Group; entity User in Group; entity Door; action open appliesTo { principal: User, resource: Door };`),
		[]byte(`permit (principal in Group::"staff", action, resource);`),
		nil,
	)
	if err != nil {
		log.Fatal(err)
	}
	alice := types.NewEntityUID("User", "alice")
	store := loader.Memory{alice: {UID: alice, Parents: types.NewEntityUIDSet(types.NewEntityUID("Group", "staff"))}}

	cached, err := cache.New(store, cache.Options{TTL: time.Hour})
	if err != nil {
		log.Fatal(err)
	}
	defer cached.Close()
	e, err := engine.New(bundle, cached, engine.Options{})
	if err != nil {
		log.Panic(err)
	}
	ask := func(when string) {
		result, err := e.Authorize(context.Background(), engine.Request{
			Principal: alice, Action: types.NewEntityUID("Action", "open"), Resource: types.NewEntityUID("Door", "front"),
		})
		fmt.Println(when, result.Allow, err)
	}

	ask("in the group:")
	store[alice] = types.Entity{UID: alice}
	ask("removed, but cached:")
	if _, err := cached.Invalidate(context.Background(), alice); err != nil {
		log.Panic(err)
	}
	ask("invalidated:")
	// Output:
	// in the group: true <nil>
	// removed, but cached: true <nil>
	// invalidated: false <nil>
}
