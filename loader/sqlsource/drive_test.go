package sqlsource_test

import (
	"cmp"
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/jackc/pgx/v5"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

const driveDir = "../../examples/drive"

// drive is the example's workload in a database. SHINGLE_TEST_DOCUMENTS sets its size.
type drive struct {
	documents int
	config    sqlsource.Config
	bundle    *policy.Bundle
	byHand    func(user, document int) bool
}

func driveFile(t testing.TB, name string) string {
	t.Helper()
	return string(must(os.ReadFile(filepath.Join(driveDir, name)))(t))
}

func newDrive(t testing.TB) *drive {
	t.Helper()
	d := &drive{documents: must(strconv.Atoi(cmp.Or(os.Getenv("SHINGLE_TEST_DOCUMENTS"), "10000")))(t)}
	db := databases.New(t, "postgres")
	db.BuildDrive(t, driveFile(t, "postgres.sql"), d.documents)

	var file struct{ Sources map[string]sqlsource.Config }
	if err := yaml.Unmarshal([]byte(driveFile(t, "shingle.yaml")), &file); err != nil {
		t.Fatal(err)
	}
	d.config = file.Sources["app"]
	d.config.DSN = db.DSN
	d.bundle = parse(t, driveFile(t, "schema.cedarschema"), driveFile(t, "policies.cedar"))

	conn, statement := must(pgx.Connect(t.Context(), db.DSN))(t), driveFile(t, "view.sql")
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	d.byHand = func(user, document int) (allowed bool) {
		if err := conn.QueryRow(context.Background(), statement, user, document).Scan(&allowed); err != nil {
			t.Fatal(err)
		}
		return allowed
	}
	return d
}

func (d *drive) uniformPair(random *rand.Rand) (user, document int) {
	return 1 + random.IntN(d.documents/10), 1 + random.IntN(d.documents)
}

// pair often gives a user in 300 groups, or a document with 2,000 readers.
func (d *drive) pair(random *rand.Rand) (user, document int) {
	user, document = d.uniformPair(random)
	if random.IntN(10) == 0 {
		user = 1000 * (1 + random.IntN(d.documents/10_000))
	}
	if random.IntN(10) == 0 {
		document = 1000 * (1 + random.IntN(d.documents/1000))
	}
	return user, document
}

func viewByNumber(user, document int) engine.Request {
	return view(strconv.Itoa(user), strconv.Itoa(document))
}

func TestDrive(t *testing.T) {
	d := newDrive(t)
	t.Run("decisions equal the hand-written statement's", d.testDecisions)
	t.Run("the slice is small", d.testSliceSize)
	t.Run("round trips", d.testRoundTrips)
	t.Run("a warm cache serves new pairs", d.testWarmPairs)
}

func (d *drive) testDecisions(t *testing.T) {
	source := open(t, d.config, d.bundle.Schema())
	direct, emptied := newEngine(t, d.bundle, source), cached(t, source)
	cold, warm := newEngine(t, d.bundle, emptied), newEngine(t, d.bundle, cached(t, source))
	random, pairs := rand.New(rand.NewPCG(1, 2)), min(d.documents/20, 5000)
	var requests []engine.Request
	var wanted []bool
	for range pairs {
		user, document := d.pair(random)
		request, want := viewByNumber(user, document), d.byHand(user, document)
		requests, wanted = append(requests, request), append(wanted, want)
		must(emptied.InvalidateAll(t.Context()))(t)
		for way, result := range map[string]engine.Result{
			"fresh":   must(warm.Authorize(t.Context(), fresh(request)))(t),
			"cold":    must(cold.Authorize(t.Context(), request))(t),
			"warming": must(warm.Authorize(t.Context(), request))(t),
			"warm":    must(warm.Authorize(t.Context(), request))(t),
		} {
			if result.Allow != want || len(result.Errors) > 0 {
				t.Fatalf("%s: user %d, document %d: got %+v, want allow = %v", way, user, document, result, want)
			}
		}
	}
	for first := 0; first < pairs; first += 250 {
		for i, outcome := range must(direct.AuthorizeBatch(t.Context(), requests[first:min(first+250, pairs)]))(t) {
			if outcome.Err != nil || outcome.Allow != wanted[first+i] {
				t.Fatalf("in a batch: %v: got %+v, want allow = %v", requests[first+i], outcome, wanted[first+i])
			}
		}
	}
	denied := len(slices.DeleteFunc(wanted, func(allowed bool) bool { return allowed }))
	if t.Logf("%d of %d pairs are denied", denied, pairs); denied == 0 || denied == pairs {
		t.Error("the pairs should get both decisions")
	}
}

func (d *drive) testSliceSize(t *testing.T) {
	e := newEngine(t, d.bundle, open(t, d.config, d.bundle.Schema()))
	slice := must(e.Slice(t.Context(), viewByNumber(min(3000, d.documents/10), 5000), engine.Minimal))(t)
	text := jsontree.AppendArray(nil, slice.Entities, cedarjson.AppendEntity)
	if t.Logf("%d bytes", len(text)); len(text) >= 1500 || len(slice.Entities) == 0 {
		t.Errorf("the slice has %d bytes: %s", len(text), text)
	}
}

func (d *drive) throughRelay(t *testing.T) (*testenv.Proxy, sqlsource.Config) {
	t.Helper()
	config := d.config
	r, dsn := testenv.StartProxy(t, config.DSN)
	config.DSN, config.MaxConnections = dsn, 1
	return r, config
}

func (d *drive) testRoundTrips(t *testing.T) {
	r, config := d.throughRelay(t)
	source := open(t, config, d.bundle.Schema())
	direct := newEngine(t, d.bundle, source)
	authorize := func(e *engine.Engine, request engine.Request) func() {
		return func() { must(e.Authorize(t.Context(), request))(t) }
	}
	var batch []engine.Request
	for i := range 200 {
		batch = append(batch, viewByNumber(1+i, 1+7*i))
	}
	for _, step := range []struct {
		name      string
		action    func()
		mostBytes int64
	}{
		{"the first request on the connection", authorize(direct, viewByNumber(7, 8)), 3000},
		{"a document with 2,000 readers", authorize(direct, viewByNumber(9, 5000)), 3000},
		{"the same through a cold cache", authorize(newEngine(t, d.bundle, cached(t, source)), viewByNumber(9, 5000)), 4000},
		{"a user in 300 groups", authorize(direct, viewByNumber(1000, 9)), 40_000},
		{"a fresh request", authorize(direct, fresh(viewByNumber(11, 12))), 3000},
		{"a batch", func() { must(direct.AuthorizeBatch(t.Context(), batch))(t) }, 200 * 3000},
	} {
		if trips, received := r.During(step.action); trips != 1 || received > step.mostBytes {
			t.Errorf("%s took %d round trips and %d bytes, want 1 and at most %d", step.name, trips, received, step.mostBytes)
		}
	}
}

func (d *drive) testWarmPairs(t *testing.T) {
	r, config := d.throughRelay(t)
	e := newEngine(t, d.bundle, cached(t, open(t, config, d.bundle.Schema())))
	for i := 1; i <= 10; i++ {
		must(e.Authorize(t.Context(), viewByNumber(i, i)))(t)
	}
	trips, _ := r.During(func() {
		for i := range 100 {
			user, document := 1+i/10, 1+i%10
			if got := must(e.Authorize(t.Context(), viewByNumber(user, document)))(t); got.Allow != d.byHand(user, document) {
				t.Errorf("user %d, document %d: got %+v", user, document, got)
			}
		}
	})
	if trips != 0 {
		t.Errorf("new pairs of cached entities took %d round trips", trips)
	}
}
