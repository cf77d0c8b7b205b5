package capture

import (
	"flag"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the golden script")

func TestEachChangeNamesItsEntities(t *testing.T) {
	newSite(t, tables, mapping, Options{}).play(
		`INSERT INTO users (id) VALUES (4)`, "User:4",
		`UPDATE users SET name = 'a' WHERE id = 1`, "User:1",
		`UPDATE users SET city = 'a' WHERE id = 1`, "User:1",
		`UPDATE users SET prefs = '{}' WHERE id = 1`, "User:1",
		`UPDATE users SET boss = 2 WHERE id = 1`, "User:1",
		`UPDATE users SET seen_at = now(), name = name`, "",
		`UPDATE users SET deleted_at = now() WHERE id = 2`, "User:2",
		`UPDATE users SET deleted_at = NULL`, "User:2",
		`INSERT INTO members VALUES (1, 'o''é "x"'), (NULL, NULL)`, `Team:o'é "x" User:1`,
		`UPDATE members SET note = 'n'`, "",
		`UPDATE members SET team_id = '' WHERE user_id = 1`, `Team: Team:o'é "x" User:1`,
		`UPDATE members SET user_id = 3 WHERE user_id = 1`, "Team: User:1 User:3",
		`UPDATE users SET id = 30 WHERE id = 3`, "Team: User:3 User:30",
		`DELETE FROM users WHERE id = 30`, "Team: User:30",
		`INSERT INTO user_tags VALUES (1, 'k', 'v')`, "User:1",
		`UPDATE user_tags SET key = 'other'`, "User:1",
		`BEGIN; DELETE FROM users; ROLLBACK`, "",
		`BEGIN; SET LOCAL session_replication_role = replica; DELETE FROM user_tags; COMMIT`, "User:1",
		`TRUNCATE teams`, "Team:*",
		`TRUNCATE users CASCADE`, "Team:* User:*",
	)
}

func TestAWriterNeedsNoRightsOfItsOwn(t *testing.T) {
	s := newSite(t, tables+`CREATE ROLE writer LOGIN; GRANT ALL ON users TO writer`, mapping, Options{})
	s.play(`BEGIN; SET LOCAL ROLE writer; UPDATE users SET name = 'a' WHERE id = 1; COMMIT`, "User:1")

	limited := newSource(t, strings.Replace(s.DSN, "postgres@", "writer@", 1), mapping)
	plan, err := limited.Plan(t.Context(), Options{})
	if err != nil {
		t.Fatal(err)
	}
	wantError(t, plan.Install(t.Context()), "--capture-dsn")
	_, err = Start(t.Context(), []*Source{limited}, Outlet{}, nil)
	wantError(t, err, "the relay must read")

	s.Exec(t, `GRANT USAGE ON SCHEMA shingle_default_app TO writer; GRANT SELECT ON shingle_default_app.installation TO writer;
		GRANT SELECT, UPDATE, DELETE ON shingle_default_app.changes TO writer`)
	s.source = limited
	s.play(`DELETE FROM users WHERE id = 2`, "User:2")
}

func TestAMigrationFailsNoWriteAndHidesNoChange(t *testing.T) {
	s := newSite(t, tables, mapping, Options{})
	s.play(
		`UPDATE users SET name = 'a' WHERE id = 1; ALTER TABLE users RENAME name TO title`, "User:1",
		`UPDATE users SET title = 'b' WHERE id = 1`, "User:*",
		`ALTER TABLE users RENAME title TO name; UPDATE users SET name = NULL`, "User:1",
		`ALTER TABLE users ALTER name TYPE int USING 0; ALTER TABLE users DROP city; UPDATE users SET name = 1`, "User:*",
	)
}

func TestPartitionsAndHeirs(t *testing.T) {
	s := newSite(t, `
		CREATE TABLE docs (id int, year int) PARTITION BY LIST (year); CREATE TABLE docs1 PARTITION OF docs FOR VALUES IN (1);
		CREATE TABLE notes (id uuid); CREATE TABLE old_notes () INHERITS (notes)`,
		"\nDoc: {table: docs, id: id}\nNote: {table: notes, id: id}", Options{})
	s.play(
		`INSERT INTO docs1 VALUES (7, 1)`, "Doc:7",
		`TRUNCATE docs1`, "Doc:*",
		`CREATE TABLE docs2 PARTITION OF docs FOR VALUES IN (2); INSERT INTO docs2 VALUES (8, 2)`, "Doc:8",
		`INSERT INTO old_notes VALUES ('AAAAAAAA-0000-0000-0000-000000000000')`, "Note:aaaaaaaa-0000-0000-0000-000000000000",
	)
	s.wantOutdated("have changed")
	s.install(Options{})
	s.wantOutdated("")
}

func TestViews(t *testing.T) {
	const views = `CREATE VIEW inner_view AS SELECT id FROM users WHERE id IN (SELECT user_id FROM members);
		CREATE VIEW people AS SELECT * FROM inner_view; CREATE MATERIALIZED VIEW frozen AS SELECT id FROM teams`
	s := newSite(t, tables+views, "\nPerson: {table: people, id: id}", Options{})
	s.play(`INSERT INTO members VALUES (1, 't')`, "Person:*", `INSERT INTO teams VALUES ('t')`, "")
	if !strings.Contains(s.notes, "any change to public.members invalidates every `Person`") {
		t.Errorf("the notes are %q", s.notes)
	}

	s.source = newSource(t, s.DSN, "\nPerson: {table: people, id: id}\nTeam: {table: frozen, id: id}")
	_, err := s.source.Plan(t.Context(), Options{})
	wantError(t, err, "public.frozen is a materialized view")
	s.install(Options{Ignore: []string{"frozen", "people"}})
	s.expect("installing", "Person:* Team:*")
	s.wantOutdated("")
	s.play(`DELETE FROM members`, "", `INSERT INTO shingle_default_app.changes (type, id) VALUES ('Person', '1')`, "Person:1")
}

func TestOddNamesStayNames(t *testing.T) {
	s := newSite(t, `CREATE SCHEMA "a b"; CREATE TABLE "a b"."T'.x" ("i""d" text, "$body$\" int, types int, until date)`, `
App::Thing: {table: 'a b."T''.x"', id: 'i"d', where: until > current_date, attrs: {a: '$body$\', b: types}}`, Options{Silent: true})
	s.play(`INSERT INTO "a b"."T'.x" VALUES ('1')`, "App::Thing:1", `UPDATE "a b"."T'.x" SET "$body$\" = 1`, "App::Thing:1")
	if !strings.Contains(s.notes, "seems to read the time") {
		t.Errorf("the notes are %q", s.notes)
	}
}

func (s *site) wantOutdated(text string) {
	s.t.Helper()
	switch status, err := s.source.Status(s.t.Context()); {
	case err != nil:
		s.t.Fatal(err)
	case text != "":
		wantError(s.t, status.Outdated, text)
	case status.Outdated != nil:
		s.t.Error(status.Outdated)
	}
}

func TestTheLifeOfAnInstallation(t *testing.T) {
	s := newSite(t, tables, mapping, Options{})
	s.wantOutdated("")
	s.Exec(t, `INSERT INTO teams VALUES ('t'); DROP TABLE user_tags; CREATE TABLE user_tags (user_id int, key text, value text)`)
	s.wantOutdated("on public.user_tags is missing")

	s.source = newSource(t, s.DSN, "\nUser: {table: users, id: id, attrs: {seen: seen_at}}")
	s.wantOutdated("have changed")
	s.install(Options{})
	s.expect("installing again", "Team:t User:*")
	s.play(`DELETE FROM teams; UPDATE users SET seen_at = now() WHERE id = 1`, "User:1")

	s.Exec(t, `UPDATE shingle_default_app.installation SET format = 2`)
	_, err := s.source.Status(t.Context())
	wantError(t, err, "has format 2")
	plan, _ := s.source.Plan(t.Context(), Options{})
	wantError(t, plan.Install(t.Context()), "another version")

	if err := s.source.Uninstall(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.Exec(t, `DELETE FROM users`)
	_, err = Start(t.Context(), []*Source{s.source}, Outlet{}, nil)
	wantError(t, err, "run `shingle capture install`")

	_, err = newSource(t, s.DSN, "\nA: {table: user, id: id}\nB: {table: users, id: id, attrs: {a: names}}").Plan(t.Context(), Options{})
	wantError(t, err, "`user`, which `A` is read from: the database has no such table")
	wantError(t, err, "no column `names`")
}

// A change to the tables in this script needs a new format, unless earlier releases can work with it.
func TestTheScriptIsPinned(t *testing.T) {
	const golden = "testdata/install.sql"
	db := databases.New(t, "postgres")
	db.Exec(t, tables)
	plan, err := newSource(t, db.DSN, "\nTeam: {table: teams, id: id}").Plan(t.Context(), Options{})
	if err != nil {
		t.Fatal(err)
	}
	script, err := plan.SQL()
	if err == nil && *update {
		err = os.WriteFile(golden, []byte(script), 0o644)
	}
	if want, _ := os.ReadFile(golden); err != nil || script != string(want) {
		t.Errorf("got %v and\n%s", err, script)
	}
}

func TestSelectingSources(t *testing.T) {
	const block = "{kind: postgres, dsn: 'postgres://h/d', entities: {A: {table: a, id: id}}}"
	all := blocks(t, "a: "+block+"\nb: "+block+"\nfile: {kind: file}\n")
	if sources, err := Sources(all, Selection{Namespace: "default"}); err != nil || len(sources) != 2 {
		t.Errorf("got %v, %v", sources, err)
	}
	for message, selection := range map[string]Selection{
		"of the kind postgres": {Only: "file"}, `no source "c"`: {Only: "c"}, "there are several": {DSN: "host=h"},
		"`capture_dsn` is not": {Only: "a", DSN: "postgres://u:secret@h:x"},
	} {
		_, err := Sources(all, selection)
		if wantError(t, err, message); err != nil && strings.Contains(err.Error(), "secret") {
			t.Error(err)
		}
	}
	seen := map[string]bool{}
	long := strings.Repeat("x", 99)
	for _, pair := range [][2]string{{"a", "b"}, {"A", "b"}, {"a_b", "c"}, {"a", "b_c"}, {"a", "b';"}, {long, long}, {long, long + "y"}} {
		name := schemaName(pair[0], pair[1])
		if seen[name] || len(name+"_9999_truncate") > 63 || notPlain.MatchString(strings.ReplaceAll(name, "_", "")) {
			t.Errorf("%q gives %q", pair, name)
		}
		seen[name] = true
	}
}
