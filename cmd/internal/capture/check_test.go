package capture

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// checker returns how to have one relay check once. That describes its event, and gives what the relay reports as outdated.
func (s *site) checker() func() (event, outdated string) {
	var described string
	r := s.relay(func(_ context.Context, event ledger.Event) error { described = describe(event); return nil })
	r.outlet.Monitor = &Monitor{}
	conn, err := s.source.connect(s.t.Context(), nil)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { disconnect(conn) })
	return func() (string, string) {
		described = ""
		if err := r.check(s.t.Context(), conn); err != nil && !errors.Is(err, errNotInstalled) {
			s.t.Fatal(err)
		}
		return described, r.outlet.Monitor.Health()[0].Outdated
	}
}

const migrating = `
CREATE TYPE level AS ENUM ('low', 'high');
CREATE TABLE docs (id int, a bool, b bool, level level, note text);
CREATE TABLE grants (doc int, who int) PARTITION BY LIST (who);
CREATE TABLE grants1 PARTITION OF grants FOR VALUES IN (1);
CREATE VIEW people AS SELECT who AS id FROM grants;
CREATE FUNCTION live(int) RETURNS bool LANGUAGE sql AS 'SELECT true';
INSERT INTO docs VALUES (1, true, false, 'low');`

const migratingMapping = `
Doc: {table: docs, id: id, where: live(id), attrs: {a: a, b: b, level: level, readers: {table: grants, from: doc, value: who}}}
User: {table: people, id: id}`

func TestAMigrationThatChangesValuesInvalidatesOnce(t *testing.T) {
	s := newSite(t, migrating, migratingMapping, Options{})
	check := s.checker()
	s.Exec(t, `ALTER TABLE docs ADD extra int DEFAULT 1, ALTER note TYPE varchar(9); CREATE INDEX ON docs (id); ANALYZE; TRUNCATE grants`)
	s.Exec(t, `VACUUM FULL docs`)
	if event, outdated := check(); event+outdated != "" {
		t.Errorf("after harmless changes: got %q and %q", event, outdated)
	}
	s.wantOutdated("")
	for _, c := range [][2]string{
		{`ALTER TABLE docs ALTER a TYPE bool USING NOT a`, "public.docs"},
		{`ALTER TABLE docs DROP level, ADD level level DEFAULT 'high'`, "public.docs"},
		{`ALTER TYPE level RENAME VALUE 'low' TO 'lowest'`, "public.docs"},
		{`ALTER TABLE grants DETACH PARTITION grants1; ALTER TABLE grants ATTACH PARTITION grants1 FOR VALUES IN (1)`, "public.grants"},
		{`ALTER TABLE docs DISABLE TRIGGER shingle_default_app_1; DELETE FROM docs; ALTER TABLE docs ENABLE ALWAYS TRIGGER shingle_default_app_1`, "public.docs"},
		{`CREATE OR REPLACE VIEW people AS SELECT who AS id FROM grants WHERE false`, "public.people"},
		{`CREATE OR REPLACE FUNCTION live(int) RETURNS bool LANGUAGE sql AS 'SELECT false'`, "public.live"},
	} {
		s.Exec(t, c[0])
		s.wantOutdated("a migration has altered " + c[1])
		for _, relay := range []func() (string, string){check, s.checker()} { // The second was not running at the time.
			first, outdated := relay()
			if second, _ := relay(); first != "Doc:* User:*" || second+outdated != "" {
				t.Errorf("after %s: got %q, then %q, and %q", c[0], first, second, outdated)
			}
		}
		s.install(Options{})
		s.wantOutdated("")
		if event, _ := check(); event != "" {
			t.Errorf("after installing: got %q", event)
		}
	}
}

func TestOutdatedTriggersInvalidateAtEachCheck(t *testing.T) {
	s := newSite(t, migrating, migratingMapping, Options{})
	check := s.checker()
	for _, c := range [][2]string{
		{`ALTER TABLE docs DISABLE TRIGGER ALL; ALTER TABLE docs ENABLE TRIGGER ALL`, "on public.docs is no longer enabled ALWAYS"},
		{`ALTER TABLE docs ENABLE REPLICA TRIGGER shingle_default_app_1`, "on public.docs is no longer enabled ALWAYS"},
		{`ALTER TABLE grants1 DISABLE TRIGGER shingle_default_app_2`, "on public.grants1 is missing or disabled"},
		{`CREATE TABLE old_docs () INHERITS (docs)`, "on public.old_docs is missing"},
		{`CREATE TABLE grants2 (LIKE grants); ALTER TABLE grants ATTACH PARTITION grants2 FOR VALUES IN (2)`, "on public.grants2 is missing"},
		{`ALTER TABLE grants DETACH PARTITION grants1`, "have changed"},
		{`CREATE TABLE next (LIKE docs); ALTER TABLE docs RENAME TO previous; ALTER TABLE next RENAME TO docs`, "on public.docs is missing"},
		{`CREATE OR REPLACE FUNCTION live(int) RETURNS bool LANGUAGE sql AS 'SELECT EXISTS (TABLE previous)'`, "have changed"},
		{`ALTER TABLE docs RENAME a TO c; ALTER TABLE docs RENAME b TO a; ALTER TABLE docs RENAME c TO b`, "have changed"},
		{`DROP SCHEMA shingle_default_app CASCADE`, "not installed"},
	} {
		if event, outdated := check(); event+outdated != "" {
			t.Errorf("before %s: got %q and %q", c[0], event, outdated)
		}
		s.Exec(t, c[0])
		for range 2 {
			if event, outdated := check(); event != "Doc:* User:*" || !strings.Contains(outdated, c[1]) {
				t.Errorf("after %s: got %q and %q", c[0], event, outdated)
			}
		}
		status, err := s.source.Status(t.Context())
		wantError(t, errors.Join(err, status.Outdated), c[1])
		s.install(Options{})
	}
}

// The script is what release 3ca43f8 printed for these tables and this mapping.
func TestWhatTheFirstReleaseInstalledKeepsWorking(t *testing.T) {
	script, err := os.ReadFile("testdata/format1.sql")
	if err != nil {
		t.Fatal(err)
	}
	db := databases.New(t, "postgres")
	db.Exec(t, migrating)
	db.Exec(t, string(script))
	s := &site{Database: db, t: t, source: newSource(t, db.DSN, migratingMapping)}
	s.wantOutdated("")
	s.drain()
	s.play(`UPDATE docs SET a = false`, "Doc:1")

	check := s.checker()
	first, outdated := check() // It kept no definitions, so a migration may have passed unseen.
	if second, _ := check(); first != "Doc:* User:*" || second+outdated != "" {
		t.Errorf("got %q, then %q, and %q", first, second, outdated)
	}

	s.source = newSource(t, db.DSN, strings.Replace(migratingMapping, "live(id)", "id IN (SELECT id FROM docs)", 1))
	s.wantOutdated("have changed")
	s.Exec(t, `INSERT INTO shingle_default_app.changes (type, id) VALUES ('Waiting', '1')`)
	s.install(Options{})
	s.wantOutdated("")
	s.expect("installing again", "Doc:* User:* Waiting:1")

	s.source = newSource(t, db.DSN, migratingMapping)
	s.Exec(t, string(script)) // Going back works too.
	s.wantOutdated("")
}
