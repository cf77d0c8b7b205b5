package invalidate_test

import (
	"context"
	"fmt"
	"log"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/invalidate"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// authorizer decides requests with the newest policies and fresh data.
type authorizer struct {
	engine atomic.Pointer[engine.Engine]
	cache  *cache.Cache
	events *invalidate.Client
}

func newAuthorizer(ctx context.Context, bundle *policy.Bundle, source loader.SimpleEntityLoader, natsURL string) (_ *authorizer, err error) {
	a := &authorizer{}
	if a.cache, err = cache.New(source, cache.Options{TTL: time.Hour}); err != nil {
		return nil, err
	}
	if a.events, err = invalidate.Open(natsURL, invalidate.Options{}); err != nil {
		_ = a.cache.Close()
		return nil, err
	}
	if err := a.start(ctx, bundle); err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func (a *authorizer) start(ctx context.Context, bundle *policy.Bundle) error {
	first, err := engine.New(bundle, a.cache, engine.Options{})
	if err != nil {
		return err
	}
	a.engine.Store(first)
	ready, err := a.events.KeepCurrent(invalidate.Policies{Bundle: bundle, Swap: a.swap}, a.cache, 0)
	if err != nil {
		return err
	}
	select {
	case <-ready: // NATS holds no newer policies.
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// swap puts a new bundle into service. Running requests finish on the engine that they began with.
func (a *authorizer) swap(_ context.Context, bundle *policy.Bundle) error {
	next, err := a.engine.Load().With(bundle)
	if err == nil {
		a.engine.Store(next)
	}
	return err
}

func (a *authorizer) authorize(ctx context.Context, request engine.Request) (engine.Result, error) {
	return a.engine.Load().Authorize(ctx, request)
}

func (a *authorizer) close() {
	a.events.Close()
	_ = a.cache.Close()
}

// This program does a gateway's main job in its own process. docs/embedding.md explains it.
func Example_embedding() {
	natsURL, stop := startNATS()
	defer stop()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	bundle, err := policy.Parse(
		[]byte(`entity Group; entity User in Group; entity Door; action open appliesTo { principal: User, resource: Door };`),
		[]byte(`permit (principal in Group::"staff", action, resource);
			@id("guest") permit (principal == ?principal, action, resource);`),
		nil)
	if err != nil {
		log.Panic(err)
	}
	alice := types.NewEntityUID("User", "alice")
	source := loader.Memory{alice: {UID: alice, Parents: types.NewEntityUIDSet(types.NewEntityUID("Group", "staff"))}}

	a, err := newAuthorizer(ctx, bundle, source, natsURL)
	if err != nil {
		log.Panic(err)
	}
	defer a.close()
	request := engine.Request{Principal: alice, Action: types.NewEntityUID("Action", "open"), Resource: types.NewEntityUID("Door", "front")}
	result, err := a.authorize(ctx, request)
	fmt.Println("on the staff:", result.Allow, err)

	// An entity event: Alice leaves the group. With the token, the request is sure to see that.
	source[alice] = types.Entity{UID: alice}
	if request.Consistency.AtLeast, err = a.events.Entities(ctx, alice); err != nil {
		log.Panic(err)
	}
	result, err = a.authorize(ctx, request)
	fmt.Println("after leaving:", result.Allow, err)

	// A policy event: she becomes a guest.
	sequence, err := a.events.Link(ctx, policy.Link{TemplateID: "guest", ID: "guest-alice", Principal: alice})
	if err == nil {
		err = a.events.Await(ctx, sequence)
	}
	if err != nil {
		log.Panic(err)
	}
	result, err = a.authorize(ctx, request)
	fmt.Println("as a guest:", result.Allow, err)

	// Output:
	// on the staff: true <nil>
	// after leaving: false <nil>
	// as a guest: true <nil>
}
