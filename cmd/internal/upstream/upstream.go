// Package upstream asks an authorizer other than the embedded one: cedar-agent (agent.go), any HTTP service that takes
// Cedar's JSON (http.go), or Amazon Verified Permissions (avp*.go). Start reading at Open.
// It only reports their answers. The engine compares each with its own.
//
// push.go keeps cedar-agent's policies equal to the gateway's, and store.go reads them from Verified Permissions.
package upstream

import (
	"context"
	"fmt"
	"log/slog"

	"go.yaml.in/yaml/v3"
	"golang.org/x/sync/errgroup"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/policy"
)

// Upstream is an authorizer, with the means to keep its policies and the gateway's the same.
type Upstream struct {
	engine.Authorizer
	// Pusher is set if bundles are to be pushed to the authorizer.
	Pusher *Pusher
	// Store is set if bundles can be read from the authorizer.
	Store *PolicyStore
	// Close drops idle connections.
	Close func()
}

// Open reads the `authorizer` block, whose paths start from dir. It returns nil for the embedded authorizer.
// It makes no call, so an upstream that is down does not keep a gateway from starting.
func Open(ctx context.Context, block *yaml.Node, dir string, log *slog.Logger) (*Upstream, error) {
	if block == nil {
		return nil, nil
	}
	u, err := open(ctx, block, dir, log)
	if err != nil {
		return nil, fmt.Errorf("authorizer: %w", err)
	}
	return u, nil
}

func open(ctx context.Context, block *yaml.Node, dir string, log *slog.Logger) (*Upstream, error) {
	s, err := readSettings(block)
	if err != nil || s.Kind == kindEmbedded {
		return nil, err
	}
	if s.Kind == kindAVP {
		return openAVP(ctx, s, log)
	}
	c, err := newClient(s, dir)
	if err != nil {
		return nil, err
	}
	u := &Upstream{Authorizer: newHTTPAuthorizer(c, s), Close: c.http.CloseIdleConnections}
	if s.Kind == kindAgent {
		u.Authorizer = &agent{client: c}
	}
	if s.Push {
		u.Pusher = newPusher(c, log)
	}
	return u, nil
}

// compiled returns the private form of a bundle, which has its parsed policies and its schema as JSON.
func compiled(b *policy.Bundle) *bundle.Bundle { return (*bundle.Bundle)(b) }

// callsAtOnce bounds the calls that one batch has under way.
const callsAtOnce = 8

func inParallel(count int, call func(i int)) {
	if count == 1 {
		call(0)
		return
	}
	var calls errgroup.Group
	calls.SetLimit(callsAtOnce)
	for i := range count {
		calls.Go(func() error { call(i); return nil })
	}
	_ = calls.Wait()
}
