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
