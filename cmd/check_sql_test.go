package cmd_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// strictCheck returns the arguments that check a mapping with --strict.
func (c *clinic) strictCheck(t *testing.T, entities, policies, mapping string) []string {
	t.Helper()
	c.write(t, "app.cedarschema", entities+" action view appliesTo { principal: User, resource: Doc };")
	c.write(t, "app.cedar", policies)
	settings := fmt.Sprintf("{schema: app.cedarschema, policies: app.cedar, sources: {app: {kind: %s, dsn: %q, entities: %s}}}", c.db.Kind, c.db.DSN, mapping)
	return []string{"check", "--strict", "--config", c.write(t, "shingle.yaml", settings)}
}

func TestCheckOnKeysAndRowSecurity(t *testing.T) {
	server := testenv.StartDatabaseServer(t, "postgres")
	t.Run("ids that are not unique", func(t *testing.T) { checkKeys(t, &clinic{server.NewDatabase(t), t.TempDir()}) })
	t.Run("row-level security", func(t *testing.T) { checkRowSecurity(t, &clinic{server.NewDatabase(t), t.TempDir()}) })
}

func TestCheckOnExpressionsKeysAndJoins(t *testing.T) {
	c := &clinic{testenv.StartDatabaseServer(t, "postgres").NewDatabase(t), t.TempDir()}
	c.db.Exec(t, `CREATE EXTENSION citext; CREATE TABLE users (tenant text, id int, PRIMARY KEY (tenant, id));
		CREATE TABLE docs (id int PRIMARY KEY, tenant text, owner int, name citext, path text, ends timestamptz, meta jsonb);
		CREATE TABLE seats (id int PRIMARY KEY, doc int, tenant text, who int); CREATE INDEX ON seats (doc, tenant, who); CREATE TABLE roles (seat int, role text);
		INSERT INTO users VALUES ('a', 1); INSERT INTO docs VALUES (1, 'a', 1, 'x', '7.1', NULL, '{"tier": null, "theme": "dark"}')`)
	const seats = "editors: {table: seats, from: doc, value: [tenant, who], join: [{table: roles, match: {seat: seats.id}}]}"
	for _, want := range []struct {
		doc    string
		passes bool
		says   string
	}{
		{"attrs: {meta: meta, owner: [tenant, owner]}", true, "the mapping fits"},
		{"attrs: {meta: meta, name: name}", true, "note     source \"app\": `Doc`, attribute `name`: `name` is citext"},
		{"attrs: {meta: meta}, where: ends > now()", false, "the `where` \"ends > now()\" reads the clock"},
		{"attrs: {meta: meta, name: {expr: current_date::text}}", false, "`until: COLUMN`"},
		{"attrs: {meta: meta}, parents: [{type: Doc, column: path}]", false, "no sampled value of `path` matches a row of `docs`: \"7.1\""},
		{"attrs: {meta: meta, owner: [tenant, {expr: owner + 1}]}", false, `"a/2", for one`},
		{"attrs: {meta: meta, " + seats + "}", false, `missing index: CREATE INDEX "roles_seat_idx" ON "roles" ("seat")`},
		{"attrs: {meta: meta,\n name: {expr: titel}}", false, "shingle.yaml: source \"app\": line 2: the database refuses the expression `titel`"},
	} {
		args := c.strictCheck(t, `entity User; entity Doc in [Doc] { meta?: { tier?: String }, name: String, owner: User, editors: Set<User> };`,
			`permit (principal, action, resource) when { resource has meta.tier };`, `{User: {table: users, id: [tenant, id]}, Doc: {table: docs, id: id, `+want.doc+`}}`)
		c.expect(t, want.passes, args, want.says)
	}
}

func checkKeys(t *testing.T, c *clinic) {
	c.db.Exec(t, `CREATE TABLE tenants (tenant text, id int, open bool, PRIMARY KEY (id, tenant));
		CREATE TABLE shared (LIKE tenants INCLUDING ALL); INSERT INTO shared VALUES ('a', 7, true), ('b', 7, true);
		CREATE TABLE loose (id int, open bool); CREATE INDEX ON loose (id);
		CREATE TABLE soft (id int, open bool, gone bool); CREATE UNIQUE INDEX ON soft (id) WHERE NOT gone;
		CREATE TABLE dated (id int, open bool, day date, PRIMARY KEY (id, day));
		CREATE VIEW doubled AS SELECT id, open FROM shared`)
	for _, want := range []struct {
		place  string
		passes bool
		says   string
	}{
		{"tenants", false, "warning  source \"app\": `Doc`: the id `id` is only a part of the key (id, tenant) of `tenants`"},
		{"shared", false, "error    source \"app\": `Doc`: the id `id` is only a part of the key (id, tenant) of `shared`, and several rows have the id \"7\""},
		{"doubled", false, `several rows have the id "7"`},
		{"loose", false, "no unique index keeps two rows of `loose` from having the same `id`"},
		{"soft", false, "no unique index"},
		{"soft, where: NOT gone", true, "the mapping fits"},
		{"dated", true, "note     source"},
		{"shared, where: tenant = 'a'", true, "note     source"},
	} {
		args := c.strictCheck(t, `entity User; entity Doc { open: Bool };`, `permit (principal, action, resource) when { resource.open };`,
			`{Doc: {table: `+want.place+`, id: id, attrs: {open: open}}}`)
		c.expect(t, want.passes, args, want.says)
	}
}

func checkRowSecurity(t *testing.T, c *clinic) {
	c.db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, locked bool, original int); CREATE TABLE bans (doc int, who int, PRIMARY KEY (doc, who));
		CREATE VIEW banned AS SELECT * FROM bans; ALTER TABLE docs ENABLE ROW LEVEL SECURITY; ALTER TABLE bans ENABLE ROW LEVEL SECURITY`)
	for policy, table := range map[string]string{
		`forbid when { resource.banned.contains(principal) }`:   "bans",
		`permit unless { resource.banned.contains(principal) }`: "bans",
		`forbid when { resource.original.locked }`:              "docs",
		`permit when { resource.banned.contains(principal) }`:   "",
		`forbid when { resource.locked }`:                       "",
	} {
		args := c.strictCheck(t, `entity User; entity Doc { locked: Bool, original: Doc, banned: Set<User> };`,
			strings.Replace(policy, " ", " (principal, action, resource) ", 1)+";",
			`{Doc: {table: docs, id: id, attrs: {locked: locked, original: original, banned: {table: banned, from: doc, value: who}}}}`)
		if table == "" {
			c.expect(t, true, args, "the mapping fits")
		} else {
			c.expect(t, false, args, "row-level security is on for `"+table+"`, which policy `policy0` reads")
		}
	}
}
