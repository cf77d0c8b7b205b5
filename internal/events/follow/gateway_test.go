package follow_test

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const schemaText = `
entity User;
entity Doc { revision: Long, even: Bool, odd: Bool };
action read appliesTo { principal: User, resource: Doc, context: { least: Long } };`

// policies returns the nth of many valid policy sets. Each allows a request that sees at least the revision it asks for.
func policies(n int) string {
	return fmt.Sprintf(`@id("p%d") permit (principal, action, resource) when { resource.revision >= context.least && resource.%s };
@id("share") permit (principal == ?principal, action, resource == ?resource);`, n, []string{"even", "odd"}[n%2])
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func compile(text string, links ...bundle.Link) *bundle.Bundle {
	b := (*bundle.Bundle)(must(policy.Parse([]byte(schemaText), []byte(text), nil)))
	for _, link := range links {
		b = must(b.Link(link))
	}
	return b
}

func share(id string) bundle.Link {
	return bundle.Link{TemplateID: "share", ID: id, Principal: types.NewEntityUID("User", types.String(id)), Resource: doc(0)}
}

func doc(i int) types.EntityUID { return types.NewEntityUID("Doc", types.String(strconv.Itoa(i))) }

// store holds documents that are only a revision. One at revision 0 does not exist yet.
type store struct {
	revisions [200]atomic.Int64
	loads     atomic.Int64
	delay     func() // between reading and answering
}

func (s *store) Load(_ context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	s.loads.Add(1)
	var found []types.Entity
	for _, uid := range uids {
		if revision := s.revisions[must(strconv.Atoi(string(uid.ID)))].Load(); revision > 0 {
			attributes := types.RecordMap{"revision": types.Long(revision), "even": types.True, "odd": types.True}
			found = append(found, types.Entity{UID: uid, Attributes: types.NewRecord(attributes)})
		}
	}
	if s.delay != nil {
		s.delay()
	}
	return found, nil
}

// gateway is an engine on a cache, kept current by a Follower.
type gateway struct {
	*follow.Follower
	engine atomic.Pointer[engine.Engine]
	cache  *cache.Cache
	files  follow.Files
	stop   func()
}

type setup struct {
	follow.Options
	policies string // of the files; policies(0) if empty
	store    *store
	redis    string
	ttl      time.Duration // an hour if 0
	veto     func(*policy.Bundle) error
}

func onNATS(url string) setup { return setup{Options: follow.Options{NATS: bus.Config{URL: url}}} }

func write(t testing.TB, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// launch starts a gateway, and does not wait for it.
func (s setup) launch(t testing.TB) *gateway {
	t.Helper()
	dir := t.TempDir()
	g := &gateway{files: follow.Files{Schema: filepath.Join(dir, "schema"), Policies: filepath.Join(dir, "policies")}}
	if s.policies == "" {
		s.policies = policies(0)
	}
	if s.store == nil {
		s.store = &store{}
	}
	if s.Log = slog.New(slog.DiscardHandler); testing.Verbose() && os.Getenv("SHINGLE_TEST_LOG") != "" {
		s.Log = slog.New(slog.NewTextHandler(t.Output(), nil)).With("gateway", filepath.Base(dir))
	}
	write(t, g.files.Schema, schemaText)
	write(t, g.files.Policies, s.policies)
	g.cache = must(cache.New(s.store, cache.Options{TTL: cmp.Or(s.ttl, time.Hour), Redis: s.redis, Logger: s.Log}))
	s.Files, s.Bundle, s.Ledger = g.files, must(policy.Load(g.files.Schema, g.files.Policies, "")), g.cache.Ledger()
	g.engine.Store(must(engine.New(s.Bundle, g.cache, engine.Options{Limits: engine.Limits{Timeout: time.Minute}})))
	s.Accept = func(_ context.Context, b *policy.Bundle) error {
		if s.veto != nil {
			if err := s.veto(b); err != nil {
				return err
			}
		}
		next, err := g.engine.Load().With(b)
		if err == nil {
			g.engine.Store(next)
		}
		return err
	}
	g.Follower = must(follow.Start(s.Options))
	g.stop = sync.OnceFunc(func() {
		g.Close()
		_ = g.cache.Close()
	})
	t.Cleanup(g.stop)
	return g
}

// start returns a gateway that is ready and current.
func (s setup) start(t testing.TB) *gateway {
	t.Helper()
	g := s.launch(t)
	testenv.Eventually(t, "the gateway is ready", func() bool { return g.Status().Ready && !g.Status().Degraded })
	return g
}

func (g *gateway) version() string { return g.engine.Load().Bundle().Version() }

func (g *gateway) ask(i int, least int64, token string) (engine.Result, error) {
	return g.engine.Load().Authorize(context.Background(), engine.Request{
		Principal: types.NewEntityUID("User", "reader"), Action: types.NewEntityUID("Action", "read"), Resource: doc(i),
		Context:     types.NewRecord(types.RecordMap{"least": types.Long(least)}),
		Consistency: engine.Consistency{AtLeast: token},
	})
}

func awaitVersion(t testing.TB, b *bundle.Bundle, gateways ...*gateway) {
	t.Helper()
	for i, g := range gateways {
		testenv.Eventually(t, fmt.Sprintf("gateway %d serves %s", i, b.Version()), func() bool { return g.Status().Version == b.Version() })
	}
}

// checkLateStart checks what a new gateway serves at the moment when it becomes ready.
func checkLateStart(t testing.TB, s setup, want *bundle.Bundle) {
	t.Helper()
	g := s.launch(t)
	defer g.stop()
	<-g.Ready()
	if g.version() != want.Version() {
		t.Fatalf("a new gateway is ready on %s, want %s: %+v", g.version(), want.Version(), g.Status())
	}
}

func dial(t testing.TB, url string) *bus.Conn {
	t.Helper()
	return onNATS(url).dial(t)
}

func send(t testing.TB, conn *bus.Conn, topic bus.Topic, body string) uint64 {
	t.Helper()
	return must(conn.Publish(t.Context(), topic, []byte(body)))
}

// rawBundle is a bundle as any NATS client would write it.
func rawBundle(text string) string {
	return fmt.Sprintf(`{"schema": %s, "policies": %s}`, jsontree.AppendString(nil, schemaText), jsontree.AppendString(nil, text))
}

func (g *gateway) stats() cache.Stats { return g.cache.Stats() }

func (g *gateway) ledger() *ledger.Ledger { return g.cache.Ledger() }

func anyReset(gateways []*gateway) bool {
	return slices.ContainsFunc(gateways, func(g *gateway) bool { return g.ledger().Status().Resets > 0 })
}

// yield keeps a loop of requests from starving the servers of a small machine.
func yield() { time.Sleep(200 * time.Microsecond) }
