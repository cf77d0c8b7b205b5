package bench

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

// measureTracker times cold checks on the tracker, in Postgres and in MariaDB.
func measureTracker(t testing.TB, r *suite) {
	k := r.newTracker(t, r.documents)
	work := k.workload(t, r.cold)
	r.besideHandWritten(t, "the tracker", k.db.DSN, work, openColdTracker("postgres"), openTrackerByHand)
	copied := k.copyTo(t, testenv.StartDatabaseServer(t, "mysql").NewDatabase(t))
	r.besideHandWritten(t, "the tracker on MariaDB", copied.db.DSN, work, openColdTracker("mysql"), openMariaDBByHand)
}

// measurePooler times cold checks on the drive through PgBouncer. The hand-written statement is prepared if this PgBouncer allows it.
func measurePooler(t testing.TB, r *suite) {
	dsn := strings.Replace(r.drive.db.DSN, fmt.Sprint(":", r.postgres.Port), fmt.Sprint(":", r.postgres.StartPgBouncer(t)), 1)
	where := "through PgBouncer"
	if !testenv.PgBouncerPrepares(t) {
		where += " before 1.21"
	}
	r.besideHandWritten(t, where, dsn, r.drive.workload(t, uniform, r.cold, r.cold),
		func(t testing.TB, dsn string, _ *workload) checker {
			config := exampleSource(t, driveFile, dsn)
			config.Pooler = true
			return coldChecker(t, r.bundle, openConfig(t, config, r.bundle))
		},
		func(t testing.TB, dsn string, w *workload) checker {
			if !testenv.PgBouncerPrepares(t) {
				dsn += "&default_query_exec_mode=exec"
			}
			return openByHand(t, dsn, w)
		})
}

func (r *suite) besideHandWritten(t testing.TB, where, dsn string, work *workload, shingle, byHand opener) {
	t.Helper()
	rows := r.compare(t, "cold, "+where,
		contender{name: "Shingle, empty cache", source: dsn, open: shingle, work: work},
		contender{name: "hand-written SQL", source: dsn, open: byHand, work: work},
	)
	r.addNote("Cold check, "+where+": Shingle ÷ hand-written SQL", uniform, formatCount(ratio(rows[0].Median, rows[1].Median)))
}

// workload asks about random issues, each for a random user of the issue's organisation. read.sql gives the expected decisions.
func (k *tracker) workload(t testing.TB, checks int) *workload {
	t.Helper()
	const usersPerOrg, projectsPerOrg, issuesPerProject = 20, 10, 50
	random, w := rand.New(rand.NewPCG(1, 2)), &workload{distribution: uniform}
	for range checks {
		issue := random.IntN(k.issues)
		user := issue%(k.issues/issuesPerProject)/projectsPerOrg*usersPerOrg + random.IntN(usersPerOrg)
		asked := readRequest(trackerID("user", user), trackerID("issue", issue))
		w.asked = append(w.asked, pair{user: user, document: issue, request: types.Request{Principal: asked.Principal, Action: asked.Action, Resource: asked.Resource}})
	}
	w.expect(t, openTrackerByHand(t, k.db.DSN, nil))
	return w
}

func openColdTracker(kind string) opener {
	return func(t testing.TB, dsn string, _ *workload) checker {
		b := must(policy.Parse([]byte(trackerFile(t, "schema.cedarschema")), []byte(trackerFile(t, "policies.cedar")), nil))(t)
		config := exampleSource(t, trackerFile, dsn)
		config.Kind = kind
		return coldChecker(t, b, openConfig(t, config, b))
	}
}

func openTrackerByHand(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	conn, statement := connect(t, dsn), trackerFile(t, "read.sql")
	return checker{allows: func(p *pair) (allowed bool, err error) {
		err = conn.QueryRow(context.Background(), statement, string(p.request.Principal.ID), string(p.request.Resource.ID)).Scan(&allowed)
		return allowed, err
	}}
}

func openMariaDBByHand(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	db := must(sql.Open("mysql", dsn))(t)
	t.Cleanup(func() { _ = db.Close() })
	text := strings.NewReplacer("$1", "?", "$2", "?").Replace(sqlComment.ReplaceAllString(trackerFile(t, "read.sql"), ""))
	statement := must(db.PrepareContext(t.Context(), text))(t)
	return checker{allows: func(p *pair) (allowed bool, err error) {
		err = statement.QueryRowContext(context.Background(), string(p.request.Principal.ID), string(p.request.Resource.ID)).Scan(&allowed)
		return allowed, err
	}}
}
