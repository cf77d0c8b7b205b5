package bench

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	preparedByHand   = "by hand, prepared"
	unpreparedByHand = "by hand, not prepared"
)

func measureLists(t testing.TB, r *suite) {
	k, small := r.newTracker(t, r.manyDocuments), r.newTracker(t, r.documents)
	e, onSmall := k.open(t), small.open(t)
	r.listIssues(t, k, e)
	r.listUsers(t, k, e)
	r.filterIssues(t, k, e)
	r.compareLists(t, listCase{
		name: "tracker: first page", peer: "Shingle, with " + formatCount(float64(small.issues)) + " issues", count: r.counted, most: 1.3, differ: true,
		own:   func(i int) []string { return pageOf(t, e, issuesOf(k.user(i)), engine.Page{}).ids },
		other: func(i int) []string { return pageOf(t, onSmall, issuesOf(small.user(i)), engine.Page{}).ids },
	})
	r.listDocuments(t, r.newDrive(t, r.manyDocuments))

	mariaDB := testenv.StartDatabaseServer(t, "mysql")
	mariaDB.RestartWith(t, "--innodb-buffer-pool-size=1G", "--innodb-log-file-size=512M")
	r.listOnCopy(t, "MariaDB", k, mariaDB.NewDatabase(t))
	mariaDB.Stop()
	r.listOnCopy(t, "SQLite", k, new(testenv.Databases).New(t, "sqlite"))
	if r.openFGA != "" {
		r.listBesideOpenFGA(t, k, e)
	}
}

func (k *tracker) open(t testing.TB) *engine.Engine {
	t.Helper()
	return openExample(t, trackerFile, trackerFile(t, "policies.cedar"), k.db, false)
}

// user spreads the questions over all organisations and roles. It leaves out suspended users, who are answered without a list.
func (k *tracker) user(question int) string {
	n := question * 7919 % k.users()
	if n%97 == 96 {
		n--
	}
	return trackerID("user", n)
}

func readRequest(user, issue string) engine.Request {
	return engine.Request{
		Principal: types.NewEntityUID("User", types.String(user)), Action: types.NewEntityUID("Action", "read"), Resource: types.NewEntityUID("Issue", types.String(issue)),
	}
}

func issuesOf(user string) engine.Query {
	return engine.Query{Request: readRequest(user, ""), UnknownResource: true}
}

func (r *suite) listIssues(t testing.TB, k *tracker, e *engine.Engine) {
	conn, first := connect(t, k.db.DSN), trackerFile(t, "list.sql")
	r.compareLists(t, listCase{
		name: "tracker: first page", peer: preparedByHand, count: r.counted, most: 2,
		own:   func(i int) []string { return pageOf(t, e, issuesOf(k.user(i)), engine.Page{}).ids },
		other: func(i int) []string { return column(t, conn, first, k.user(i)) },
	})
	var users []string
	var pages []listedPage
	for i := range r.counted + 20 {
		if page := pageOf(t, e, issuesOf(k.user(i)), engine.Page{}); page.cursor != "" {
			users, pages = append(users, k.user(i)), append(pages, page)
		}
	}
	later := strings.Replace(first, "ORDER BY", "AND i.id > $2 ORDER BY", 1)
	r.compareLists(t, listCase{
		name: "tracker: second page", peer: preparedByHand, count: r.counted, most: 2,
		own: func(i int) []string {
			return pageOf(t, e, issuesOf(users[i%len(users)]), engine.Page{Cursor: pages[i%len(users)].cursor}).ids
		},
		other: func(i int) []string {
			return column(t, conn, later, users[i%len(users)], slices.Max(pages[i%len(users)].ids))
		},
	})
}

func (r *suite) listUsers(t testing.TB, k *tracker, e *engine.Engine) {
	conn, who := connect(t, k.db.DSN), trackerFile(t, "who.sql")
	issue := func(i int) string { return trackerID("issue", i*7919%k.issues) }
	for _, peer := range []struct {
		name string
		mode pgx.QueryExecMode
	}{{preparedByHand, pgx.QueryExecModeCacheStatement}, {unpreparedByHand, pgx.QueryExecModeExec}} {
		r.compareLists(t, listCase{
			name: "tracker: the users of an issue", peer: peer.name, count: r.counted, most: 3,
			own: func(i int) []string {
				return pageOf(t, e, engine.Query{Request: readRequest("", issue(i)), UnknownPrincipal: true}, engine.Page{}).ids
			},
			other: func(i int) []string { return column(t, conn, who, peer.mode, issue(i)) },
		})
	}
}

// filterIssues runs statements as an application does, in a session with default settings. Shingle's time includes making the filter.
func (r *suite) filterIssues(t testing.TB, k *tracker, e *engine.Engine) {
	conn, byHand := connect(t, k.db.DSN), trackerFile(t, "filter.sql")
	withFilter := func(form string, i int) []string {
		filter := must(e.Filter(t.Context(), issuesOf(k.user(i)), engine.FilterOptions{Alias: "d"}))(t)
		return column(t, conn, fmt.Sprintf(form, filter.SQL), append([]any{pgx.QueryExecModeExec}, filter.Args...)...)
	}
	for _, c := range []struct{ name, form string }{
		{"the newest 100", "SELECT id FROM issues d WHERE %s ORDER BY created_at DESC LIMIT 100"},
		{"a count", "SELECT count(*) FROM issues d WHERE %s"},
	} {
		r.compareLists(t, listCase{
			name: "tracker: a filter, then " + c.name, peer: unpreparedByHand, count: r.counted, most: 2,
			own: func(i int) []string { return withFilter(c.form, i) },
			other: func(i int) []string {
				return column(t, conn, fmt.Sprintf(c.form, byHand), pgx.QueryExecModeExec, k.user(i))
			},
		})
		compiled := 0
		for i := range r.counted {
			if slices.Contains(withFilter("EXPLAIN "+c.form, i), "JIT:") {
				compiled++
			}
		}
		r.addTarget("Statements with a filter that set off Postgres's JIT: "+c.name, atMost(0), uniform, float64(compiled))
	}
}

func (r *suite) listDocuments(t testing.TB, d *drive) {
	const deepestShares = "SELECT user_id FROM folder_shares WHERE user_id % 1000 <> 0 GROUP BY 1 ORDER BY min(folder_id) DESC, 1 LIMIT 1"
	conn, byHand, policies := connect(t, d.db.DSN+"&jit=off"), driveFile(t, "list.sql"), driveFile(t, "policies.cedar")
	for _, c := range []struct {
		name, user     string
		public, cached bool
	}{
		{"who may see much", fmt.Sprint(min(1000, d.documents/10)), true, false},
		{"who may see much, with a warm cache", fmt.Sprint(min(1000, d.documents/10)), true, true},
		{"who may see little", column(t, conn, deepestShares)[0], false, false},
	} {
		e := openExample(t, driveFile, strings.Replace(policies, "resource.public", fmt.Sprint(c.public, " && resource.public"), 1), d.db, c.cached)
		query := engine.Query{UnknownResource: true, Request: engine.Request{Principal: types.NewEntityUID("User", types.String(c.user)), Action: types.NewEntityUID("Action", "view")}}
		r.compareLists(t, listCase{
			name: "drive: first page for a user " + c.name, peer: preparedByHand, count: r.counted/2 + 1, most: 2,
			own:   func(int) []string { return pageOf(t, e, query, engine.Page{}).ids },
			other: func(int) []string { return column(t, conn, byHand, c.user, c.public) },
		})
	}
}

func (r *suite) listOnCopy(t testing.TB, name string, k *tracker, db *testenv.Database) {
	r.progress("copying the tracker to %s", name)
	e, text := k.copyTo(t, db).open(t), trackerFile(t, "list.sql")
	_, text, _ = strings.Cut(text, "\n") // Its comment names the parameter too.
	byHand := must(db.DB.PrepareContext(t.Context(), strings.NewReplacer("$1", "?", "SELECT FROM", "SELECT 1 FROM").Replace(text)))(t)
	defer func() { _ = byHand.Close() }()
	r.compareLists(t, listCase{
		name: "tracker on " + name + ": first page", peer: preparedByHand, count: r.counted, most: 3,
		own: func(i int) []string { return pageOf(t, e, issuesOf(k.user(i)), engine.Page{}).ids },
		other: func(i int) []string {
			return preparedColumn(t, byHand, slices.Repeat([]any{k.user(i)}, strings.Count(text, "$1"))...)
		},
	})
}
