package cmd_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestCheckAndExplainNameTheIndexesForLists(t *testing.T) {
	c := &clinic{testenv.StartDatabaseServer(t, "postgres").NewDatabase(t), t.TempDir()}
	c.db.Exec(t, `CREATE COLLATION other FROM "C"; CREATE TABLE docs (id varchar(9) COLLATE other PRIMARY KEY, owner int, banned int, readers int[]);
		CREATE TABLE editors (doc varchar(9), who int, PRIMARY KEY (doc, who))`)
	check := c.strictCheck(t, "entity User; entity Doc { owner: User, banned: User, readers: Set<User>, editors: Set<User> };",
		`permit (principal, action, resource) when { resource.owner == principal || resource.readers.contains(principal) || resource.editors.contains(principal) };
		forbid (principal, action, resource) when { resource.banned == principal };`,
		"{Doc: {table: docs, id: id, attrs: {owner: owner, banned: banned, readers: readers, editors: {table: editors, from: doc, value: who}}}}")
	list := slices.Concat([]string{"list", "--principal", `User::"1"`, "--action", `Action::"view"`, "--explain"}, check[2:])
	indexes := []string{
		`CREATE INDEX "docs_owner_idx" ON "docs" ("owner")`, `CREATE INDEX "docs_readers_idx" ON "docs" USING gin ("readers")`,
		`CREATE INDEX "editors_who_idx" ON "editors" ("who")`, `CREATE INDEX "docs_id_bytes_idx" ON "docs" ("id" COLLATE "C")`,
	}
	c.expect(t, true, check, indexes...)
	c.expect(t, true, append(list, "--format", "text"), "plan: scan", "no index on editors (who)", "testing rows in order")

	c.db.Exec(t, strings.Join(indexes, ";"))
	if output := c.expect(t, true, check); strings.Contains(output, "CREATE INDEX") {
		t.Errorf("got:\n%s", output)
	}
	c.expect(t, true, append(list, "--format", "json"), `"plan":{"name":"known side","missing_indexes":[],"statements":[{"purpose":"counting candidates","sql":"SELECT`)
}
