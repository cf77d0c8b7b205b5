package capture

import (
	"fmt"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestInstallingHaltsNoLogicalReplication(t *testing.T) {
	const teams, entities = `CREATE TABLE teams (id text PRIMARY KEY);`, "\nTeam: {table: teams, id: id}"
	server := testenv.StartDatabaseServer(t, "postgres")
	server.RestartWith(t, "-c", "wal_level=logical")
	origin, copied := server.NewDatabase(t), server.NewDatabase(t)
	origin.Exec(t, teams+`CREATE PUBLICATION everything FOR ALL TABLES`)
	origin.Exec(t, `SELECT pg_create_logical_replication_slot('copy', 'pgoutput')`)
	copied.Exec(t, teams)
	copied.Exec(t, fmt.Sprintf(`CREATE SUBSCRIPTION copy CONNECTION '%s' PUBLICATION everything WITH (create_slot = false, copy_data = false)`, origin.DSN))
	replicates := func(id string) {
		origin.Exec(t, `INSERT INTO teams VALUES ($1)`, id)
		testenv.Eventually(t, "the subscriber has "+id, func() (has bool) {
			return copied.DB.QueryRow(`SELECT true FROM teams WHERE id = $1`, id).Scan(&has) == nil
		})
	}

	s := &site{Database: origin, t: t, source: newSource(t, origin.DSN, entities)}
	plan, err := s.source.Plan(t.Context(), Options{Publications: []string{"another"}})
	if err != nil {
		t.Fatal(err)
	}
	wantError(t, plan.Install(t.Context()), "the publication everything takes in the tables of shingle_default_app")
	if notes := strings.Join(plan.Notes, "\n"); !strings.Contains(notes, "the publication everything") {
		t.Errorf("the notes are %q", notes)
	}
	replicates("after the refusal")

	// These are the statements of the manual.
	copied.Exec(t, `CREATE SCHEMA shingle_default_app;
		CREATE TABLE shingle_default_app.installation (format integer PRIMARY KEY, digest text, ignored text[], silent boolean, definitions jsonb);
		CREATE TABLE shingle_default_app.changes (seq bigint PRIMARY KEY, at timestamptz, type text, id text)`)
	s.install(Options{Publications: []string{"everything"}})
	s.drain()
	replicates("allowed")
	s.expect("the insert", "Team:allowed")
	replicates("after the relay's delete")
}

func TestAPublicationOfTheSchemaIsRefused(t *testing.T) {
	db := databases.New(t, "postgres")
	skipBefore(t, db, 15)
	db.Exec(t, tables+`CREATE PUBLICATION application FOR TABLES IN SCHEMA public`)
	s := &site{Database: db, t: t, source: newSource(t, db.DSN, mapping)}
	s.install(Options{})
	s.Exec(t, `DROP SCHEMA shingle_default_app CASCADE; CREATE SCHEMA shingle_default_app; CREATE PUBLICATION own FOR TABLES IN SCHEMA shingle_default_app`)
	plan, err := s.source.Plan(t.Context(), Options{})
	if err != nil {
		t.Fatal(err)
	}
	wantError(t, plan.Install(t.Context()), "--allow-publication own")
}

func skipBefore(t *testing.T, db *testenv.Database, major int) {
	t.Helper()
	var version int
	if err := db.DB.QueryRow(`SELECT current_setting('server_version_num')::int`).Scan(&version); err != nil {
		t.Fatal(err)
	}
	if version < major*10000 {
		t.Skipf("this needs Postgres %d", major)
	}
}
