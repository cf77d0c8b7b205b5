package bench

import (
	"database/sql"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

// listCase is two ways to answer each of some questions, which are numbered from 0.
type listCase struct {
	name, peer string
	count      int
	own, other func(question int) []string
	// most is the target for the ratio of their times, or 0 if there is none.
	most float64
	// differ says that they read different databases or answer different questions, so that their answers cannot be compared.
	differ bool
}

// listRow is a listCase's row of the report.
type listRow struct {
	Case, Peer  string
	Own, Other  time.Duration
	Ratio, Most float64
}

// Missed reports whether the row has a target, and is outside it.
func (l listRow) Missed() bool { return l.Most > 0 && !(l.Ratio <= l.Most) }

// compareLists asks both ways in turn, and ends the run if their answers differ. The first questions warm the connections, and are not timed.
func (r *suite) compareLists(t testing.TB, c listCase) {
	t.Helper()
	const warmUp = 10
	var times [2][]time.Duration
	answered := false
	for question := range warmUp + c.count {
		var answers [2][]string
		for turn := range 2 {
			side := (question + turn) % 2 // Whoever goes second finds the rows in the processor's caches.
			start := time.Now()
			if answers[side] = []func(int) []string{c.own, c.other}[side](question); question >= warmUp {
				times[side] = append(times[side], time.Since(start))
			}
		}
		if answered = answered || len(answers[0]) > 0; !c.differ && !slices.Equal(answers[0], answers[1]) {
			t.Fatalf("%s, question %d: Shingle gives %q, and %s gives %q", c.name, question, answers[0], c.peer, answers[1])
		}
	}
	if !answered {
		t.Fatalf("%s: every answer is empty", c.name)
	}
	row := listRow{Case: c.name, Peer: c.peer, Own: quantile(times[0], 0.5), Other: quantile(times[1], 0.5), Most: c.most}
	row.Ratio = ratio(row.Own, row.Other)
	r.progress("%s: %s; %s: %s", c.name, formatTime(row.Own), c.peer, formatTime(row.Other))
	r.Lists = append(r.Lists, row)
}

// openExample returns an engine for an example's schema and mapping, on a database of any kind.
func openExample(t testing.TB, file func(testing.TB, string) string, policies string, db *testenv.Database, cached bool) *engine.Engine {
	t.Helper()
	var settings struct{ Sources map[string]sqlsource.Config }
	if err := yaml.Unmarshal([]byte(file(t, "shingle.yaml")), &settings); err != nil {
		t.Fatal(err)
	}
	config, b := settings.Sources["app"], must(policy.Parse([]byte(file(t, "schema.cedarschema")), []byte(policies), nil))(t)
	config.Kind, config.DSN = db.Kind, db.DSN
	store := must(sqlsource.Open(t.Context(), config, b.Schema()))(t)
	t.Cleanup(func() { _ = store.Close() })
	var source loader.SimpleEntityLoader = store
	if cached {
		source = newCache(t, store, cache.Options{})
	}
	return newEngine(t, b, source)
}

type listedPage struct {
	ids    []string
	cursor string
}

func pageOf(t testing.TB, e *engine.Engine, query engine.Query, page engine.Page) (listed listedPage) {
	t.Helper()
	list := must(e.List(t.Context(), query, page))(t)
	for _, uid := range list.UIDs {
		listed.ids = append(listed.ids, string(uid.ID))
	}
	listed.cursor = list.Cursor
	return listed
}

// column returns the text of a statement's one column.
func column(t testing.TB, conn *pgx.Conn, statement string, args ...any) []string {
	t.Helper()
	args = append([]any{pgx.QueryResultFormats{pgx.TextFormatCode}}, args...)
	return must(pgx.CollectRows(must(conn.Query(t.Context(), statement, args...))(t), pgx.RowTo[string]))(t)
}

func preparedColumn(t testing.TB, statement *sql.Stmt, args ...any) (texts []string) {
	t.Helper()
	rows, err := statement.QueryContext(t.Context(), args...)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		texts = append(texts, "")
		if err := rows.Scan(&texts[len(texts)-1]); err != nil {
			t.Fatal(err)
		}
	}
	return must(texts, rows.Err())(t)
}
