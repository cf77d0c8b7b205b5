//go:build interop

package cmd_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestThroughPgBouncer(t *testing.T) {
	server := testenv.StartDatabaseServer(t, "postgres")
	db := server.NewDatabase(t)
	db.Exec(t, `CREATE TABLE users (id int PRIMARY KEY); CREATE TABLE teams (id int PRIMARY KEY, open bool NOT NULL);
		CREATE TABLE members (user_id int, team_id int, PRIMARY KEY (user_id, team_id)); CREATE INDEX ON members (team_id);
		INSERT INTO users VALUES (1); INSERT INTO teams VALUES (1, true), (2, true); INSERT INTO members VALUES (1, 1)`)
	pooled := strings.Replace(db.DSN, fmt.Sprint(server.Port), fmt.Sprint(server.StartPgBouncer(t)), 1)
	files := &clinic{dir: t.TempDir()}
	schema := files.write(t, "app.cedarschema", "entity Team { open: Bool }; entity User in Team; action read appliesTo { principal: User, resource: Team };")
	files.write(t, "policies.cedar", "permit (principal, action, resource) when { principal in resource && resource.open };")

	draft := files.expect(t, true, []string{"init", "--dsn", pooled, "--schema", schema}, "    pooler: true\n", "table: members")
	draft, _, _ = strings.Cut(draft, "The draft has")
	c := captured{T: t, db: db, config: filepath.Join(files.dir, "shingle.yaml")}
	files.write(t, "shingle.yaml", strings.Replace(draft, "    pooler: true\n", "", 1))
	files.expect(t, false, []string{"check", "--config", c.config}, "give the source `pooler: true`")
	c.expect("serve --listen 127.0.0.1:0", "give the source `pooler: true`")

	files.write(t, "shingle.yaml", draft)
	files.expect(t, true, []string{"check", "--config", c.config}, "the mapping fits the database")
	const teams = ` --principal User::"1" --action Action::"read"`
	c.expect("list --format json"+teams, `"uids":[{"type":"Team","id":"1"}]`)
	c.expect("filter --format json"+teams, `"kind":"where"`)

	c.expect("capture install", "app: installed")
	ask := c.serve(" --nats embedded --capture --cache-ttl 1h")
	c.await("0 waiting", func() string { return c.run(t.Context(), "capture status") })
	c.await(`"allow"`, ask)
	db.Exec(t, `DELETE FROM members`)
	c.await(`"deny"`, ask)

	// The application's own sessions share those server connections, and must find them as they were.
	application, err := sql.Open("pgx", pooled+"&default_query_exec_mode=exec")
	if err != nil {
		t.Fatal(err)
	}
	defer application.Close()
	(&testenv.Database{DB: application}).Exec(t, `INSERT INTO members VALUES (1, 1)`)
	c.await(`"allow"`, ask)
}
