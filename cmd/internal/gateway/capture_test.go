package gateway_test

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/capture"
	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	_ "github.com/shingle-authz/shingle/loader/sqlsource" // The kind postgres.
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startRelaying(t *testing.T, db *testenv.Database, broker *testenv.NATS) *gateway.Gateway {
	cfg, dir := config.Default(), t.TempDir()
	cfg.Schema, cfg.Policies, cfg.NATS, cfg.Capture = filepath.Join(dir, "schema"), filepath.Join(dir, "policies"), broker.URL, true
	must(t, os.WriteFile(cfg.Schema, []byte("entity User; action read appliesTo { principal: User, resource: User };"), 0o600))
	must(t, os.WriteFile(cfg.Policies, []byte("permit (principal, action, resource);"), 0o600))
	var sources yaml.Node
	must(t, yaml.Unmarshal(fmt.Appendf(nil, "{app: {kind: postgres, dsn: %q, entities: {User: {table: users, id: id}}}}", db.DSN), &sources))
	cfg.Sources = sources.Content[0]

	captured, err := gateway.CaptureSources(cfg)
	must(t, err)
	plan, err := captured[0].Plan(t.Context(), capture.Options{})
	must(t, err)
	must(t, plan.Install(t.Context()))
	g, err := gateway.Open(t.Context(), cfg, slog.New(slog.DiscardHandler))
	must(t, err)
	t.Cleanup(func() { must(t, g.Close()) })
	must(t, g.Follow("test", io.Discard))
	must(t, g.RelayChanges(t.Context()))
	return g
}

func TestStatusAndMetricsShowAStoppedRelay(t *testing.T) {
	server, broker := testenv.StartDatabaseServer(t, "postgres"), testenv.StartNATS(t)
	db := server.NewDatabase(t)
	db.Exec(t, "CREATE TABLE users (id int)")
	g := startRelaying(t, db, broker)
	health := func() capture.Health { return g.Status().Capture[0] }
	await := func(metric string, shows func(capture.Health) bool) {
		t.Helper()
		testenv.Eventually(t, "status and metrics show "+metric, func() bool {
			var metrics strings.Builder
			must(t, g.Metrics().Write(&metrics))
			return strings.Contains(metrics.String(), "shingle_capture_"+metric) && shows(health())
		})
	}
	await(`relaying{source="app"} 1`, func(h capture.Health) bool { return h.Relaying && h.Outdated == "" })

	db.Exec(t, "ALTER TABLE users DISABLE TRIGGER USER")
	server.Stop()
	await(`relaying{source="app"} 0`, func(h capture.Health) bool { return !h.Relaying && h.Failure != "" })
	await(`staleness_seconds{source="app"}`, func(h capture.Health) bool { return h.StalenessSeconds > 1 })

	server.Start(t)
	await(`relaying{source="app"} 1`, func(h capture.Health) bool { return h.Failure == "" && h.StalenessSeconds < 1 })
	await(`outdated{source="app"} 1`, func(h capture.Health) bool { return strings.Contains(h.Outdated, "missing or disabled") })
}
