package capture

import (
	"fmt"
	"strings"
	"testing"
)

const seats = `
CREATE TABLE docs (id int, parent int, locked bool, note text);
CREATE TABLE roles (doc int, role text);
CREATE UNLOGGED TABLE other (doc int);
CREATE VIEW timed AS SELECT doc FROM roles WHERE now() > '2020-01-01';
CREATE SCHEMA "Crm"; CREATE TABLE "Crm"."Ro""les" (doc int); CREATE TABLE "Crm".hidden (doc int);
CREATE VIEW role_view AS SELECT * FROM roles;
CREATE FUNCTION in_sql(int) RETURNS bool STABLE LANGUAGE sql AS 'SELECT EXISTS (SELECT FROM roles WHERE doc = $1)';
CREATE FUNCTION nested(n int) RETURNS bool STABLE LANGUAGE plpgsql AS $$BEGIN RETURN CASE WHEN n > 9 THEN nested(n - 1) ELSE in_sql(n) END; END$$;
CREATE FUNCTION pathed(int) RETURNS bool LANGUAGE sql SET search_path = "Crm" AS 'SELECT EXISTS (SELECT FROM hidden)';
CREATE FUNCTION built(int) RETURNS bool LANGUAGE plpgsql AS $$DECLARE b bool; BEGIN EXECUTE 'SELECT true FROM roles' INTO b; RETURN b; END$$;
CREATE FUNCTION compiled(int) RETURNS int STABLE LANGUAGE internal AS 'int4abs';
CREATE FUNCTION open(docs) RETURNS bool STABLE LANGUAGE sql AS 'SELECT $1.note IS NULL AND in_sql($1.id)';
CREATE OPERATOR @@@ (RIGHTARG = int, FUNCTION = in_sql);
CREATE VIEW calling AS SELECT id FROM docs WHERE nested(id);
INSERT INTO docs VALUES (1, NULL, false, NULL);`

func docsWhere(condition string) string {
	return fmt.Sprintf("\nDoc: {table: docs, id: id, where: %q}", condition)
}

func TestWhatAWhereReadsIsCaptured(t *testing.T) {
	const role = `INSERT INTO roles VALUES (1)`
	s := newSite(t, seats, docsWhere("true"), Options{})
	for _, c := range []struct{ where, change, event, note string }{
		{`id IN (SELECT doc FROM roles)`, role, "Doc:*", "any change to public.roles invalidates every `Doc`"},
		{`id IN (SELECT doc FROM roles)`, `TRUNCATE roles`, "Doc:*", ""},
		{`EXISTS (SELECT FROM other o, PUBLIC . ROLES r WHERE r.doc = docs.id)`, role, "Doc:*", ""},
		{`EXISTS (SELECT FROM roles WHERE doc = docs.id)`, `INSERT INTO docs VALUES (2)`, "Doc:2", ""},
		{`EXISTS (SELECT FROM (other JOIN ONLY roles USING (doc)))`, role, "Doc:*", ""},
		{`id IN (TABLE "Crm"."Ro""les")`, `INSERT INTO "Crm"."Ro""les" VALUES (1)`, "Doc:*", ""},
		{`note <> $x$'$x$ AND note <> E'\'' /* ' /* */ " */ AND id IN (SELECT doc FROM roles) -- '`, role, "Doc:*", ""},
		{`note <> 'from other' AND id IN (SELECT doc FROM roles)`, `INSERT INTO other VALUES (1)`, "", ""},
		{`id IN (SELECT doc FROM role_view)`, role, "Doc:*", ""},
		{`id IN (SELECT id FROM calling)`, role, "Doc:*", ""},
		{`parent NOT IN (SELECT id FROM docs WHERE locked)`, `UPDATE docs SET locked = true WHERE id = 1`, "Doc:*", ""},
		{`id IN (SELECT doc FROM timed)`, role, "Doc:*", "the view public.timed seems to read the time"},
		{`id IN (TABLE other)`, role, "", "public.other is unlogged"},
		{`nested(id)`, role, "Doc:*", ""},
		{`pathed(id)`, `INSERT INTO "Crm".hidden VALUES (1)`, "Doc:*", ""},
		{`@@@ id`, role, "Doc:*", ""},
		{`docs.open`, role, "Doc:*", ""},
		{`open(docs)`, `UPDATE docs SET note = 'n' WHERE id = 1`, "Doc:1", ""},
		{`built(id)`, role, "Doc:*", "the function public.built(pg_catalog.int4) builds SQL"},
		{`compiled(id) > 0`, role, "", "the function public.compiled(pg_catalog.int4) is written in internal"},
	} {
		s.Exec(t, "SELECT FROM docs WHERE "+c.where)
		s.source = newSource(t, s.DSN, docsWhere(c.where))
		s.install(Options{})
		s.drain()
		s.Exec(t, c.change)
		s.expect(c.change+" under "+c.where, c.event)
		if !strings.Contains(s.notes, c.note) {
			t.Errorf("%s: the notes are %q", c.where, s.notes)
		}
	}
	s.wantOutdated("")
}

func TestAWhereOnWhatNoTriggerSeesIsRefused(t *testing.T) {
	s := newSite(t, seats+`CREATE MATERIALIZED VIEW frozen AS TABLE roles`, docsWhere("true"), Options{})
	for where, message := range map[string]string{
		`id IN (SELECT doc FROM frozen)`:         "through a `where` on public.docs: public.frozen is a materialized view",
		`note IN (SELECT rolname FROM pg_class)`: "pg_catalog.pg_class is a part of the system catalogue",
	} {
		_, err := newSource(t, s.DSN, docsWhere(where)).Plan(t.Context(), Options{})
		wantError(t, err, message)
	}
}

func TestRowLevelSecurityCountsAsAWhere(t *testing.T) {
	s := newSite(t, seats+`ALTER TABLE docs ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON docs USING (NOT locked AND id IN (SELECT doc FROM roles))`,
		docsWhere("true"), Options{})
	s.play(`INSERT INTO roles VALUES (1); UPDATE docs SET locked = true`, "")
	s.source = newSource(t, s.DSN+"&row_security=on", docsWhere("true"))
	s.install(Options{})
	s.drain()
	s.play(`DELETE FROM roles`, "Doc:*", `UPDATE docs SET locked = false`, "Doc:1")
}

func TestAFunctionWithAParsedBodyIsFollowed(t *testing.T) {
	skipBefore(t, databases.New(t, "postgres"), 14)
	newSite(t, seats+`CREATE FUNCTION parsed(int) RETURNS bool RETURN EXISTS (SELECT FROM roles WHERE doc = $1)`, docsWhere("parsed(id)"), Options{}).
		play(`INSERT INTO roles VALUES (1)`, "Doc:*")
}

func TestCaptureDSNKeepsTheSearchPathOfTheSource(t *testing.T) {
	s := newSite(t, seats+`CREATE SCHEMA tenant; CREATE TABLE tenant.roles (doc int)`, docsWhere("true"), Options{})
	block := fmt.Sprintf("app: {kind: postgres, dsn: %q, entities: {Doc: {table: docs, id: id, where: id IN (TABLE roles)}}}", s.DSN+"&search_path=tenant,public")
	sources, err := Sources(blocks(t, block), Selection{Namespace: "default", DSN: s.DSN})
	if err != nil {
		t.Fatal(err)
	}
	s.source = sources[0]
	s.install(Options{})
	s.drain()
	s.play(`INSERT INTO tenant.roles VALUES (1)`, "Doc:*")
}
