package gateway

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/natsserver"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/policy"
)

// Follow makes the gateway a long-running one: it follows NATS or its files, and logs its decisions.
// Call it once, before the gateway is shared. The name is for `shingle status`; stdout is for a decision log of "-".
func (g *Gateway) Follow(name string, stdout io.Writer) (err error) {
	if g.decisions, err = telemetry.OpenDecisionLog(g.cfg.DecisionLog, stdout, g.log); err != nil {
		return err
	}
	g.closers = append(g.closers, g.decisions.Close)
	nats, err := g.startNATSIfEmbedded()
	if err != nil {
		return err
	}
	options := follow.Options{
		NATS:     nats,
		Required: g.cfg.NATSRequired, MaxStaleness: g.cfg.MaxStaleness, Unwatched: !g.cfg.Watch,
		Name: name, Ledger: g.cache.Ledger(), Accept: g.accept, Log: g.log,
	}
	if g.cfg.Schema != "" {
		options.Files = follow.Files{Schema: g.cfg.Schema, Policies: g.cfg.Policies, Links: g.cfg.Links, OtherInputs: g.cfg.OtherInputs}
		options.Bundle = g.engine.Load().Bundle()
	}
	g.prepareUpstream(&options)
	if g.follower, err = follow.Start(options); err != nil {
		return err
	}
	g.closers = append(g.closers, func() error { g.follower.Close(); return nil })
	g.metrics.Register(statusCollector{g})
	g.cache.WarnIfNotFollowing()
	return g.followUpstream()
}

// startNATSIfEmbedded returns how to reach NATS, after starting a server in this process if the settings ask for one.
func (g *Gateway) startNATSIfEmbedded() (bus.Config, error) {
	if g.cfg.NATS != natsserver.EmbeddedURL {
		return g.cfg.Bus(), nil
	}
	url, stop, err := natsserver.Start(natsserver.Config{Listen: g.cfg.NATSListen, Dir: g.cfg.NATSDir})
	if err != nil {
		return bus.Config{}, err
	}
	g.closers = append(g.closers, func() error { stop(); return nil })
	g.log.Info("started an embedded NATS server", "url", url)
	return bus.Config{URL: url, Namespace: g.cfg.Namespace}, nil
}

// Follower returns what keeps the gateway current, or nil before Follow.
func (g *Gateway) Follower() *follow.Follower { return g.follower }

// accept is the last step of a policy change. The follower calls it with each new bundle, and an error refuses that bundle.
// The doc of package policylog lists the steps before it.
func (g *Gateway) accept(ctx context.Context, b *policy.Bundle) error {
	next, err := g.engine.Load().With(b)
	if err != nil {
		return err
	}
	return g.swap(ctx, next)
}

// firstBundle reads the files. With NATS and no files it waits for a bundle, since sources cannot open without a schema.
func (g *Gateway) firstBundle(ctx context.Context) (*policy.Bundle, error) {
	if g.upstream.store != nil {
		return g.upstream.store.Read(ctx)
	}
	if g.cfg.Schema+g.cfg.Policies != "" || g.cfg.NATS == "" || g.cfg.NATS == natsserver.EmbeddedURL {
		return g.cfg.LoadBundle()
	}
	conn, err := bus.Open(g.cfg.Bus(), g.log)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	trouble := bus.FailureLog{Log: g.log, Failing: "waiting for a first bundle, since no policy files are configured", Recovered: "found a first bundle"}
	for {
		b, err := policylog.Newest(ctx, conn, nil)
		if err == nil && b == nil {
			err = errors.New("none has been published")
		}
		if trouble.Report(ctx, err); err == nil {
			return (*policy.Bundle)(b), nil
		}
		select {
		case <-time.After(time.Second / 4):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
