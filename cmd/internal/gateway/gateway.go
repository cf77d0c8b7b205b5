// Package gateway builds a running Shingle from its configuration: the sources, the cache in front of them, and the engine.
//
// Start reading at Open in gateway.go. follow.go keeps the cache and the engine current, answer.go has what the server
// calls for a request, and upstream.go handles an authorizer outside this process.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/time/rate"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/cmd/internal/capture"
	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// Gateway is one running Shingle without its HTTP server. It is safe for concurrent use, and shares nothing with another.
type Gateway struct {
	cfg       *config.Config
	log       *slog.Logger
	metrics   *telemetry.Metrics
	decisions *telemetry.DecisionLog
	warnings  rate.Sometimes

	admission *admission.Control
	sources   *router.Router // nil if none is configured
	cache     *cache.Cache
	upstream  authorizer
	identity  Identity
	engine    atomic.Pointer[engine.Engine]
	follower  *follow.Follower // nil before Follow
	relays    capture.Monitor
	closers   []func() error
}

// Open returns a gateway that answers from the policies as they are now, which suits a single command.
// A server also calls Follow.
func Open(ctx context.Context, cfg *config.Config, log *slog.Logger) (*Gateway, error) {
	g := &Gateway{cfg: cfg, log: log, metrics: telemetry.NewMetrics(), warnings: rate.Sometimes{First: 20, Interval: time.Second}}
	g.admission = admission.New(cfg.Timeout, cfg.MaxConcurrent)
	if err := g.open(ctx); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Gateway) open(ctx context.Context) error {
	if err := g.openIdentity(); err != nil {
		return err
	}
	if err := g.openUpstream(ctx); err != nil {
		return err
	}
	b, err := g.firstBundle(ctx)
	if err != nil {
		return err
	}
	source, sourceID, err := g.openSources(ctx, b)
	if err != nil {
		return err
	}
	redisTLS, err := g.cfg.RedisTLS.Load()
	if err != nil {
		return err
	}
	g.cache, err = cache.New(source, cache.Options{
		MaxBytes: entryBudget(g.cfg.CacheSize), TTL: g.cfg.CacheTTL, LoadTimeout: g.cfg.Timeout,
		Redis: g.cfg.Redis, RedisTLS: redisTLS, RedisTimeout: g.cfg.RedisTimeout,
		Namespace: g.cfg.Namespace, SourceID: sourceID, Logger: g.log,
	})
	if err != nil {
		return err
	}
	g.closers = append(g.closers, g.cache.Close)
	options := EngineOptions(g.cfg)
	options.Authorizer = g.upstream.forEngine()
	first, err := engine.New(b, g.cache, options)
	if err != nil {
		return err
	}
	return g.swap(ctx, first)
}

// EngineOptions returns the configured options, without an upstream authorizer.
func EngineOptions(cfg *config.Config) engine.Options {
	return engine.Options{
		WarnOnly:         cfg.ValidateEntities == "warn",
		DenyForbidErrors: cfg.ForbidErrors == "deny",
		Limits:           engine.Limits{Entities: cfg.MaxEntities, Depth: cfg.MaxDepth, Batch: cfg.MaxBatch, Timeout: cfg.Timeout},
	}
}

func (g *Gateway) openSources(ctx context.Context, b *policy.Bundle) (_ loader.SimpleEntityLoader, id string, err error) {
	if g.sources, err = OpenSources(ctx, g.cfg, router.Options{Schema: b.Schema(), Logger: g.log, Admission: g.admission, Observe: g.metrics.SourceCall}); err != nil {
		return nil, "", err
	}
	if g.sources == nil {
		g.log.Warn("no source is configured, so the only entities that exist are those sent with a request; give --entities, --loader-url or `sources`")
		return loader.Memory{}, "", nil
	}
	g.closers = append(g.closers, g.sources.Close)
	return g.sources, g.sources.Digest(), nil
}

// OpenSources opens the configured sources, or returns nil if there are none. It takes the options' paths from the configuration.
func OpenSources(ctx context.Context, cfg *config.Config, options router.Options) (*router.Router, error) {
	blocks, err := SourceBlocks(cfg)
	if err != nil || len(blocks) == 0 {
		return nil, err
	}
	if options.File, options.Dir = cfg.File, cfg.Dir; cfg.Sources == nil {
		options.Dir = "." // The path of --entities is already complete.
	}
	return router.Open(ctx, blocks, options)
}

// SourceBlocks returns the configured sources by name, however they were given.
func SourceBlocks(cfg *config.Config) (map[string]yaml.Node, error) {
	var blocks map[string]yaml.Node
	switch {
	case cfg.Entities != "":
		blocks = map[string]yaml.Node{"entities": router.FileBlock(cfg.Entities)}
	case cfg.LoaderURL != "":
		blocks = map[string]yaml.Node{"loader": router.HTTPBlock(cfg.LoaderURL)}
	case cfg.Sources == nil:
	case cfg.Sources.Kind != yaml.MappingNode:
		return nil, fmt.Errorf("%s: line %d: `sources` maps a name of your choice to each source's settings", cfg.File, cfg.Sources.Line)
	default:
		if err := strictyaml.Decode(cfg.Sources, &blocks); err != nil {
			return nil, fmt.Errorf("%s: %w", cfg.File, err)
		}
	}
	return blocks, nil
}

// swap is the one place where an engine comes into force. Requests in progress finish on the one they began with.
func (g *Gateway) swap(ctx context.Context, next *engine.Engine) error {
	if err := g.identity.Check(next.Bundle()); err != nil {
		return err
	}
	return g.upstream.switchTo(ctx, next.Bundle(), func() { g.engine.Store(next) })
}

// Engine returns the engine in force. A request asks once, and so sees one version throughout.
func (g *Gateway) Engine() (*engine.Engine, error) {
	if g.follower != nil {
		select {
		case <-g.follower.Ready():
		default:
			return nil, wire.Fail(wire.NotReady, "the gateway is still looking in NATS for the newest policies; try again")
		}
	}
	return g.engine.Load(), nil
}

// EngineWithoutUpstream returns an engine on the gateway's data for a bundle that need not be in force.
func (g *Gateway) EngineWithoutUpstream(b *policy.Bundle) (*engine.Engine, error) {
	return engine.New(b, g.cache, EngineOptions(g.cfg))
}

// Admission returns what counts the requests in progress. Only requests that enter it can be refused for overload.
func (g *Gateway) Admission() *admission.Control { return g.admission }

// Metrics returns the gateway's metrics.
func (g *Gateway) Metrics() *telemetry.Metrics { return g.metrics }

// Close closes all that the gateway has opened, in reverse order.
func (g *Gateway) Close() error {
	var problems []error
	for _, closer := range slices.Backward(g.closers) {
		problems = append(problems, closer())
	}
	return errors.Join(problems...)
}

// entryBudget leaves a quarter of the cache's size for what entries cost the process beyond their bytes:
// the allocator's gaps and tables, and the garbage that gathers while the collector marks them.
func entryBudget(cacheSize int) int64 { return int64(cacheSize - cacheSize/4) }
