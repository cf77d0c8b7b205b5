package bench

import (
	"crypto/md5" //nolint:gosec // It makes the example's ids, as postgres.sql does.
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const trackerDir = "../examples/tracker"

// tracker is the database of examples/tracker at one size.
type tracker struct {
	issues int
	db     *testenv.Database
}

func trackerFile(t testing.TB, name string) string {
	t.Helper()
	return string(must(os.ReadFile(filepath.Join(trackerDir, name)))(t))
}

var psqlOnly = regexp.MustCompile(`(?m)^.*\\gset$|^VACUUM.*$`)

// newTracker builds the tracker on Postgres. The number of issues must be a multiple of 500.
func (r *suite) newTracker(t testing.TB, issues int) *tracker {
	t.Helper()
	r.progress("building a tracker of %d issues", issues)
	db := r.postgres.NewDatabase(t)
	sized := strings.NewReplacer(":issues", strconv.Itoa(issues), ":orgs", strconv.Itoa(issues/500))
	db.Exec(t, sized.Replace(psqlOnly.ReplaceAllString(trackerFile(t, "postgres.sql"), "")))
	db.Exec(t, "VACUUM ANALYZE")
	prewarm(t, db)
	return &tracker{issues, db}
}

func (k *tracker) users() int { return k.issues / 25 }

// trackerID returns the id of the nth "user", "issue", "project" or "org", counted from 0.
func trackerID(kind string, n int) string {
	sum := md5.Sum(fmt.Append(nil, kind, n)) //nolint:gosec // See the import.
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:])
}

// trackerTables describes the tables for MariaDB and SQLite. values is Postgres's SQL for the text of one row.
var trackerTables = []struct{ name, columns, key, values string }{
	{"orgs", "id ID, name text NOT NULL, locked boolean NOT NULL", "id", "format('%L,%L,%s', id, name, locked::int)"},
	{"users", "id ID, email text NOT NULL, suspended boolean NOT NULL", "id", "format('%L,%L,%s', id, email, suspended::int)"},
	{"org_members", "org_id ID, user_id ID, role varchar(20) NOT NULL", "org_id, user_id", "format('%L,%L,%L', org_id, user_id, role)"},
	{"projects", "id ID, org_id ID, visibility varchar(20) NOT NULL, deleted_at datetime", "id", "format('%L,%L,%L,%L', id, org_id, visibility, deleted_at::date)"},
	{"project_members", "project_id ID, user_id ID", "project_id, user_id", "format('%L,%L', project_id, user_id)"},
	{"issues", "id ID, project_id ID, author_id ID, confidential boolean NOT NULL", "id", "format('%L,%L,%L,%s', id, project_id, author_id, confidential::int)"},
}

// copyTo fills an empty MariaDB or SQLite database with the same rows, with ids as text. It leaves out the issues' bodies and dates, which no policy reads.
func (k *tracker) copyTo(t testing.TB, db *testenv.Database) *tracker {
	t.Helper()
	conn := connect(t, k.db.DSN)
	for _, table := range trackerTables {
		db.Exec(t, fmt.Sprintf("CREATE TABLE %s (%s, PRIMARY KEY (%s))", table.name, strings.ReplaceAll(table.columns, "ID", "char(36) NOT NULL"), table.key))
		batches := fmt.Sprintf(`SELECT string_agg('(' || line || ')', ',' ORDER BY n)
			FROM (SELECT %s AS line, row_number() OVER (ORDER BY %s) AS n FROM %s) lines GROUP BY n / 10000 ORDER BY n / 10000`, table.values, table.key, table.name)
		for _, batch := range must(pgx.CollectRows(must(conn.Query(t.Context(), batches))(t), pgx.RowTo[string]))(t) {
			db.Exec(t, "INSERT INTO "+table.name+" VALUES "+batch)
		}
	}
	for i, index := range []string{"org_members (user_id)", "projects (org_id)", "project_members (user_id)", "issues (project_id)", "issues (author_id)"} {
		db.Exec(t, fmt.Sprintf("CREATE INDEX index%d ON %s", i, index))
	}
	db.Exec(t, map[string]string{"mysql": "ANALYZE TABLE orgs, users, org_members, projects, project_members, issues", "sqlite": "ANALYZE"}[db.Kind])
	return &tracker{k.issues, db}
}
