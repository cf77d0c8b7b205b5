package bench

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

func (r *suite) openSource(t testing.TB, dsn string) loader.Store {
	t.Helper()
	return openConfig(t, exampleSource(t, driveFile, dsn), r.bundle)
}

// exampleSource returns the settings of an example's one source.
func exampleSource(t testing.TB, file func(testing.TB, string) string, dsn string) sqlsource.Config {
	t.Helper()
	var settings struct{ Sources map[string]sqlsource.Config }
	if err := yaml.Unmarshal([]byte(file(t, "shingle.yaml")), &settings); err != nil {
		t.Fatal(err)
	}
	config := settings.Sources["app"]
	config.DSN = dsn
	return config
}

func openConfig(t testing.TB, config sqlsource.Config, b *policy.Bundle) loader.Store {
	t.Helper()
	source := must(sqlsource.Open(t.Context(), config, b.Schema()))(t)
	t.Cleanup(func() { _ = source.Close() })
	return source
}

// newCache keeps its entries for longer than any section runs.
func newCache(t testing.TB, source loader.SimpleEntityLoader, options cache.Options) *cache.Cache {
	t.Helper()
	options.TTL, options.Logger = time.Hour, slog.New(slog.DiscardHandler)
	c := must(cache.New(source, options))(t)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func newEngine(t testing.TB, b *policy.Bundle, l loader.SimpleEntityLoader) *engine.Engine {
	t.Helper()
	return must(engine.New(b, l, engine.Options{}))(t)
}

func (p *pair) forEngine() engine.Request {
	return engine.Request{Principal: p.request.Principal, Action: p.request.Action, Resource: p.request.Resource}
}

func engineChecker(e *engine.Engine) checker {
	return checker{allows: func(p *pair) (bool, error) {
		result, err := e.Authorize(context.Background(), p.forEngine())
		return result.Allow, err
	}}
}

// coldChecker empties its cache before each check, so that each check both loads entities and caches them.
func coldChecker(t testing.TB, b *policy.Bundle, source loader.SimpleEntityLoader) checker {
	t.Helper()
	c := newCache(t, source, cache.Options{})
	cold := engineChecker(newEngine(t, b, c))
	cold.emptyCaches = func() error {
		_, err := c.InvalidateAll(context.Background())
		return err
	}
	return cold
}

func (r *suite) openCold(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	return coldChecker(t, r.bundle, r.openSource(t, dsn))
}

func (r *suite) openUncached(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	return engineChecker(newEngine(t, r.bundle, r.openSource(t, dsn)))
}

// openWarm returns a contender's open function, for an engine whose cache the warm-up has filled.
func (r *suite) openWarm(b *policy.Bundle) func(testing.TB, string, *workload) checker {
	return func(t testing.TB, dsn string, w *workload) checker {
		return warmUp(t, engineChecker(newEngine(t, b, newCache(t, r.openSource(t, dsn), cache.Options{}))), w)
	}
}

func warmUp(t testing.TB, c checker, w *workload) checker {
	t.Helper()
	runner{name: "the warm-up", checker: c}.each(t, w.warmUp, func(check func()) { check() })
	return c
}
