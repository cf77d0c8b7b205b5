package capture

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

func TestExpressionsKeysAndBounds(t *testing.T) {
	s := newSite(t, `
		CREATE TABLE users (tenant text, id int, confirmed_at timestamptz, at int, ends date, plan int);
		CREATE TABLE grants (tenant text, user_id int, role text, level int, starts date, note text);
		CREATE TABLE plans (id int, paid bool)`, `
User:
  table: users
  id: [tenant, id]
  until: ends
  attrs:
    confirmed: {expr: users.confirmed_at IS NOT NULL}
    paid: {expr: (SELECT paid FROM plans p WHERE p.id = plan)}
    grants: {table: grants, from: [tenant, user_id], since: {expr: starts + 1}, fields: {role: role, high: {expr: level > 1}}}`, Options{})
	s.play(
		`INSERT INTO users VALUES ('a/%', 1), (NULL, 2)`, "User:a%2F%25/1",
		`UPDATE users SET tenant = 'b' WHERE id = 1`, "User:a%2F%25/1 User:b/1",
		`UPDATE users SET at = 1`, "",
		`UPDATE users SET confirmed_at = now()`, "User:b/1",
		`UPDATE users SET ends = '2030-01-01'`, "User:b/1",
		`UPDATE users SET plan = 1`, "User:b/1",
		`INSERT INTO plans VALUES (1)`, "User:*",
		`INSERT INTO grants VALUES ('b', 1), ('b', NULL)`, "User:b/1",
		`UPDATE grants SET note = 'n'`, "",
		`UPDATE grants SET role = 'r'`, "User:b/1",
		`UPDATE grants SET level = 2`, "User:b/1",
		`UPDATE grants SET starts = '2030-01-01'`, "User:b/1",
	)
	s.wantOutdated("")
}

func TestAnIDThatIsAnExpression(t *testing.T) {
	s := newSite(t, `
		CREATE SCHEMA app; CREATE FUNCTION app.shout(text) RETURNS text LANGUAGE sql AS 'SELECT upper($1)';
		CREATE TABLE docs (slug text, note text); CREATE TABLE likes (kind text, subject text, who int); CREATE TABLE days (at timestamptz, span interval)`, "\nDoc: {table: docs, id: slug}", Options{})
	s.source = newSource(t, s.DSN+"&search_path=app,public&timezone=UTC", `
Doc: {table: docs, id: {expr: "shout(coalesce(slug, 'none'))"}, attrs: {fans: {table: likes, from: {expr: subject::int}, value: who, where: kind = 'doc'}}}
Day: {table: days, id: {expr: (at + span)::date}}
Mine: {table: days, id: {expr: current_user || at}, where: span IS NULL}`)
	s.install(Options{})
	s.drain()
	s.play(
		`INSERT INTO docs VALUES ('a')`, "Doc:A",
		`UPDATE docs SET note = 'n'`, "",
		`UPDATE docs SET slug = NULL`, "Doc:A Doc:NONE",
		`INSERT INTO likes VALUES ('doc', '07'), ('user', 'ann')`, "Doc:7",
		`UPDATE likes SET kind = 'page' WHERE kind = 'doc'`, "Doc:7",
		`INSERT INTO likes VALUES ('doc', 'no number')`, "Doc:*",
		`BEGIN; SET LOCAL timezone = 'Asia/Tokyo'; SET LOCAL datestyle = 'SQL, DMY'; SET LOCAL intervalstyle = sql_standard;
			INSERT INTO days VALUES ('2030-02-02 23:00Z', '-1 day -2 hours'); COMMIT`, "Day:2030-02-01 Mine:*",
	)
}

const joined = `
CREATE TABLE docs (id int PRIMARY KEY);
CREATE TABLE seats (id int PRIMARY KEY, doc_id int REFERENCES docs ON DELETE CASCADE, user_id int, note text);
CREATE TABLE seat_roles (seat_id int, role_id int, note text) PARTITION BY LIST (role_id);
CREATE TABLE seat_roles1 PARTITION OF seat_roles FOR VALUES IN (1); CREATE TABLE seat_roles2 PARTITION OF seat_roles DEFAULT;
CREATE TABLE roles (id int, name text, note text);
CREATE VIEW seat_view AS TABLE seats;
INSERT INTO docs VALUES (10), (11), (12); INSERT INTO seats VALUES (5, 10, 1), (6, 11, 1);
INSERT INTO seat_roles VALUES (5, 1), (6, 2); INSERT INTO roles VALUES (1, 'editor'), (2, 'viewer');`

const joinedMapping = `
Doc:
  table: docs
  id: id
  attrs:
    editors:
      table: seats
      from: doc_id
      value: user_id
      join: [{table: seat_roles, match: {seat_id: seats.id}}, {table: roles, match: {id: seat_roles.role_id}, where: name = 'editor'}]`

func TestAChangeInAJoinedTableNamesTheEntitiesThatItReaches(t *testing.T) {
	s := newSite(t, joined+`ALTER TABLE seat_roles ADD FOREIGN KEY (seat_id) REFERENCES seats ON DELETE CASCADE`, joinedMapping, Options{})
	s.play(
		`UPDATE roles SET name = 'owner' WHERE id = 1`, "Doc:10",
		`UPDATE roles SET note = 'n'; UPDATE seat_roles SET note = 'n'; UPDATE seats SET note = 'n'`, "",
		`INSERT INTO roles VALUES (3, 'editor')`, "",
		`UPDATE seat_roles SET role_id = 3 WHERE seat_id = 5`, "Doc:10",
		`UPDATE seat_roles SET seat_id = 6 WHERE seat_id = 5`, "Doc:10 Doc:11",
		`DELETE FROM roles; DELETE FROM seats WHERE id = 6`, "Doc:11",
		`INSERT INTO seats SELECT n, n FROM generate_series(12, 12) n; INSERT INTO seat_roles1 VALUES (12, 1)`, "Doc:12",
		`TRUNCATE seat_roles2`, "Doc:*",
		`ALTER TABLE seats DROP CONSTRAINT seats_doc_id_fkey; ALTER TABLE seat_roles DROP CONSTRAINT seat_roles_seat_id_fkey;
			INSERT INTO seats SELECT n, n FROM generate_series(100, 10100) n; INSERT INTO seat_roles SELECT id, 7 FROM seats`, "Doc:*",
		`INSERT INTO roles VALUES (7)`, "Doc:*",
	)
	s.wantOutdated("")
	_, err := newSource(t, s.DSN, strings.Replace(joinedMapping, "{seat_id:", "{seat:", 1)).Plan(t.Context(), Options{})
	wantError(t, err, "`seat_roles` has no column `seat`")
	_, err = newSource(t, s.DSN, strings.Replace(joinedMapping, "table: roles", "table: rules", 1)).Plan(t.Context(), Options{})
	wantError(t, err, "the join of `rules`: the database has no such table")
}

// Neither transaction sees the other's half. The cache may load the document between the two commits, so the second must name it.
func TestTwoTransactionsEachWriteHalfOfAJoinedRow(t *testing.T) {
	s := newSite(t, joined, joinedMapping, Options{})
	for _, level := range []pgx.TxIsoLevel{pgx.ReadCommitted, pgx.RepeatableRead, pgx.Serializable} {
		for _, halves := range [][2]string{
			{`INSERT INTO seats VALUES (7, 12, 1)`, `INSERT INTO seat_roles VALUES (7, 1)`},
			{`INSERT INTO seat_roles VALUES (7, 1)`, `INSERT INTO seats VALUES (7, 12, 1)`},
			{`UPDATE seats SET doc_id = 12 WHERE id = 5`, `DELETE FROM seat_roles WHERE seat_id = 5`},
			{`INSERT INTO seat_roles VALUES (8, 1)`, `UPDATE roles SET name = 'none' WHERE id = 1`},
		} {
			s.Exec(t, `DELETE FROM seats; DELETE FROM seat_roles; UPDATE roles SET name = 'editor';
				INSERT INTO seats VALUES (5, 10, 1), (8, 12, 1); INSERT INTO seat_roles VALUES (5, 1)`)
			first, second := s.begin(level, halves[0]), s.begin(level, halves[1])
			first()
			s.drain()
			second()
			if got := s.drain(); !strings.Contains(got, "Doc:12") {
				t.Errorf("%s, %q: got %q", level, halves, got)
			}
		}
	}
}

// begin runs a statement in a transaction, which it leaves open.
func (s *site) begin(level pgx.TxIsoLevel, statement string) (commit func()) {
	s.t.Helper()
	tx, err := s.DB.Begin()
	if err == nil {
		_, err = tx.Exec(fmt.Sprintf("SET TRANSACTION ISOLATION LEVEL %s; %s", level, statement))
	}
	if err != nil {
		s.t.Fatal(err)
	}
	return func() {
		if err := tx.Commit(); err != nil {
			s.t.Fatal(err)
		}
	}
}

func TestALookupThatCannotRunInvalidatesTheType(t *testing.T) {
	const change = `UPDATE seat_roles SET role_id = 3 - role_id WHERE seat_id = 5`
	s := newSite(t, joined, joinedMapping, Options{})
	s.Exec(t, change)
	release := s.begin(pgx.ReadCommitted, `LOCK seats`)
	s.expect("a lock", "Doc:*")
	release()

	s.Exec(t, `CREATE ROLE looker LOGIN; GRANT USAGE ON SCHEMA shingle_default_app TO looker;
		GRANT SELECT, UPDATE, DELETE ON ALL TABLES IN SCHEMA shingle_default_app TO looker`)
	looker := strings.Replace(s.DSN, "postgres@", "looker@", 1)
	s.source = newSource(t, looker, joinedMapping)
	s.play(change, "Doc:*")
	if status, err := s.source.Status(t.Context()); err != nil || !strings.Contains(fmt.Sprint(status.Notes), "permission denied for table seats") {
		t.Errorf("got %v, %v", status, err)
	}
	s.play(`GRANT SELECT (id, doc_id) ON seats TO looker;`+change, "Doc:10")
	s.play(`ALTER TABLE seats ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON seats USING (doc_id <> 11);`+change, "Doc:*")

	// The source's own role need not find the rows that it cannot load. Another role must.
	s.source = newSource(t, s.DSN+"&row_security=on", joinedMapping)
	s.install(Options{})
	s.drain()
	s.source = newSource(t, looker+"&row_security=on", joinedMapping)
	s.play(change, "Doc:10")
	s.source.otherRole = true
	s.play(change, "Doc:*")
}

func TestASlowLookupHoldsUpNoOtherChange(t *testing.T) {
	s := newSite(t, `CREATE TABLE a (n int); CREATE TABLE b (n int)`, "\nA: {table: a, id: {expr: pg_sleep(n) || 'x'}}\nB: {table: b, id: n}", Options{})
	s.lookupTime = 50 * time.Millisecond
	s.play(`INSERT INTO a VALUES (3600); INSERT INTO b VALUES (1)`, "A:* B:1")
}

func TestALookupComparesAsTheJoinDoes(t *testing.T) {
	s := newSite(t, `CREATE DOMAIN amount AS numeric(9, 2) NOT NULL;
		CREATE TABLE "O'a" (id int, "c;" char(4), n amount, f float8, j jsonb, l int[], b bit(3)); CREATE TABLE other (LIKE "O'a");
		INSERT INTO "O'a" VALUES (1, 'a"{', 1.5, 0.1::float8 + 0.2, 'null', '[2:3]={1,NULL}', '101')`, `
A: {table: O'a, id: id, attrs: {s: {table: O'a, from: id, value: '$body$ {type}.id', join: [
  {table: other, as: '$body$ {type}', match: {c;: O'a.c;, n: O'a.n, f: O'a.f, j: O'a.j, l: O'a.l, b: O'a.b}}]}}}`, Options{})
	s.play(`BEGIN; SET LOCAL extra_float_digits = -3; INSERT INTO other TABLE "O'a"; COMMIT`, "A:1")
	s.Exec(t, `ALTER TABLE other ALTER n TYPE numeric`)
	s.wantOutdated("have changed")
	s.play(`ALTER TABLE other DROP f; DELETE FROM other`, "A:*")
}

func TestAViewInAJoin(t *testing.T) {
	s := newSite(t, joined, strings.NewReplacer("table: seats", "table: seat_view", "seats.id", "seat_view.id").Replace(joinedMapping), Options{})
	s.play(`UPDATE seats SET user_id = 2`, "Doc:*", `DELETE FROM roles WHERE id = 1`, "Doc:10")
	s.source.otherRole = true
	s.play(`DELETE FROM roles`, "Doc:*")
}

func TestARelayThatKnowsNoLookupInvalidatesTheType(t *testing.T) {
	// This is the statement of the relays that were released before lookups.
	const released = `WITH taken AS (DELETE FROM shingle_default_app.changes WHERE seq IN (
		SELECT seq FROM shingle_default_app.changes ORDER BY seq LIMIT 100000 FOR UPDATE SKIP LOCKED) RETURNING type, id)
		SELECT type, CASE WHEN count(id) = count(*) AND count(DISTINCT id) <= 10000 THEN array_agg(DISTINCT id) END FROM taken GROUP BY type ORDER BY type`
	s := newSite(t, joined, "\nDoc: {table: docs, id: id}", Options{})
	plain := s.source
	s.source = newSource(t, s.DSN, joinedMapping)
	s.wantOutdated("have changed")
	s.install(Options{})
	s.drain()

	s.Exec(t, `DELETE FROM docs WHERE id = 12; DELETE FROM roles WHERE id = 1`)
	var name string
	var ids *string
	if err := s.DB.QueryRow(released).Scan(&name, &ids); err != nil || name != "Doc" || ids != nil {
		t.Errorf("got %q, %v, %v", name, ids, err)
	}
	s.play(`INSERT INTO shingle_default_app.changes (type, lookup) VALUES ('Doc', '{2-later,5}')`, "Doc:*")
	s.source = plain
	s.play(`DELETE FROM roles`, "Doc:*")
	s.install(Options{})
	s.drain()
	s.play(`DELETE FROM docs WHERE id = 11`, "Doc:11")
}

func TestAWhereThatNamesAnotherTablesColumnAlone(t *testing.T) {
	s := newSite(t, `
		CREATE TABLE docs (id int); CREATE TABLE seats (doc int, who int, role int); CREATE TABLE roles (id int, name text, note text);
		INSERT INTO seats VALUES (1, 7, 2); INSERT INTO roles VALUES (2, 'editor')`, `
Doc: {table: docs, id: id, attrs: {editors: {table: seats, from: doc, value: who, where: name = 'editor', join: [{table: roles, match: {id: seats.role}}]}}}`, Options{})
	s.play(`UPDATE roles SET note = 'n'`, "", `UPDATE roles SET name = 'guest'`, "Doc:1")
}
