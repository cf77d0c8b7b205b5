package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
	"github.com/shingle-authz/shingle/cmd/internal/upstream"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/policy"
)

// authorizer is the gateway's side of an upstream. The zero value stands for the embedded authorizer.
type authorizer struct {
	*upstream.Upstream
	metrics *telemetry.Upstream
	// pusher is set only by Follow: a single command must not replace the policies of an agent that others rely on.
	pusher *upstream.Pusher
	// store is set if the policies come from the upstream, and then stored is the only bundle that may come into force.
	store  *upstream.PolicyStore
	stored atomic.Pointer[policy.Bundle]
}

func (g *Gateway) openUpstream(ctx context.Context) error {
	opened, err := upstream.Open(ctx, g.cfg.Authorizer, g.cfg.Dir, g.log)
	if err != nil {
		return fmt.Errorf("%s: %w", g.cfg.File, err)
	}
	if opened == nil {
		return nil
	}
	g.upstream.Upstream, g.upstream.metrics = opened, g.metrics.Upstream()
	if g.cfg.Schema+g.cfg.Policies+g.cfg.Links == "" {
		g.upstream.store = opened.Store
	}
	g.closers = append(g.closers, func() error { opened.Close(); return nil })
	return nil
}

func (a *authorizer) forEngine() engine.Authorizer {
	if a.Upstream == nil {
		return nil
	}
	return a
}

func (a *authorizer) Authorize(ctx context.Context, b *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	ctx, done := a.metrics.Ask(ctx)
	answers, err := a.Upstream.Authorize(ctx, b, questions)
	done(err != nil || slices.ContainsFunc(answers, func(answer engine.Answer) bool { return answer.Err != nil }))
	return answers, err
}

// switchTo calls swap once the upstream, if there is one, can decide with the next bundle.
func (a *authorizer) switchTo(ctx context.Context, next *policy.Bundle, swap func()) error {
	if stored := a.stored.Load(); stored != nil && stored != next {
		return errors.New("this gateway takes its policies from the authorizer's policy store; change them there")
	}
	if a.pusher == nil {
		swap()
		return nil
	}
	err := a.pusher.Switch(ctx, next, swap)
	if errors.Is(err, upstream.ErrUnavailable) {
		return fmt.Errorf("%w; %w", err, follow.ErrLater)
	}
	return err
}

// prepareUpstream runs before the follower starts, which may offer a bundle at once.
func (g *Gateway) prepareUpstream(options *follow.Options) {
	first := g.engine.Load().Bundle()
	if g.upstream.store != nil {
		g.upstream.stored.Store(first)
		options.Bundle, options.BundleFrom = first, "authorizer"
	} else if g.upstream.Upstream != nil && g.upstream.Pusher != nil {
		g.upstream.pusher = g.upstream.Pusher
		g.upstream.pusher.Begin(first)
	}
}

func (g *Gateway) followUpstream() error {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	g.closers = append(g.closers, func() error { stop(); running.Wait(); return nil })
	switch {
	case g.upstream.store != nil:
		running.Go(func() {
			g.upstream.store.Follow(ctx, func(ctx context.Context, b *policy.Bundle) error {
				g.upstream.stored.Store(b)
				return g.follower.Adopt(ctx, b)
			})
		})
	case g.upstream.pusher != nil && g.cfg.NATS == "":
		return g.pushFirst(ctx)
	case g.upstream.pusher != nil:
		running.Go(func() {
			select {
			case <-g.follower.Ready(): // Only now is it known that NATS has nothing newer.
				if err := g.pushFirst(ctx); err != nil {
					g.log.Error("cedar-agent does not hold the gateway's policies", "error", err)
				}
			case <-ctx.Done():
			}
		})
	}
	return nil
}

func (g *Gateway) pushFirst(ctx context.Context) error {
	err := g.upstream.pusher.PushFirst(ctx)
	if errors.Is(err, upstream.ErrUnavailable) {
		g.log.Warn("cedar-agent will get its policies when a request shows that it lacks them", "error", err)
		return nil
	}
	return err
}

func isDrift(err error) bool {
	failure, is := errors.AsType[*engine.Error](err)
	return is && failure.Code == engine.AuthorizerDrift
}

// afterDrift handles an upstream that holds other policies than the gateway: it counts the drift, and has the policies
// read or pushed again. It returns an engine with which to retry the request, or nil if a retry would not help.
func (g *Gateway) afterDrift(ctx context.Context, asked *engine.Engine) *engine.Engine {
	g.upstream.metrics.Drifted()
	if g.upstream.store != nil {
		g.upstream.store.ReadSoon()
	}
	if g.upstream.pusher != nil {
		ctx, cancel := context.WithTimeout(ctx, g.cfg.Timeout)
		defer cancel()
		g.upstream.pusher.Repair(ctx, asked.Bundle())
	}
	current := g.engine.Load()
	// The request was parsed with the schema of the engine that it began with, so a retry needs the same schema.
	if current == asked && g.upstream.pusher == nil || schemaDigest(current) != schemaDigest(asked) {
		return nil
	}
	return current
}

func schemaDigest(e *engine.Engine) [32]byte { return (*schema.Schema)(e.Bundle().Schema()).Digest() }
