package sqlsource_test

import (
	"testing"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader/sqlsource"
)

func TestDomainsInExpressionsAndArrays(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, `CREATE DOMAIN level AS int; CREATE DOMAIN ids AS int[]; CREATE TABLE docs (id int PRIMARY KEY, level level, users ids);
		INSERT INTO docs VALUES (1, 3, '{1}'), (2, 4, '{1}'), (3, 3, '{2}')`)
	for _, users := range []string{"users", "{expr: users}"} {
		newApp(t, db, `entity User; entity Doc { level: Long, users: Set<User> };`, when(`resource.level == 3 && resource.users.contains(principal)`),
			`Doc: {table: docs, id: id, attrs: {level: {expr: level}, users: `+users+`}}`, engine.Options{}).expect(t, "1")
	}
}

func TestAnExpressionThatWouldMisleadStopsTheStart(t *testing.T) {
	s := parse(t, `entity Doc { flag: Bool };`, "").Schema()
	for _, c := range []struct{ kind, doc, message string }{
		{"postgres", `id: id, attrs: {flag: {expr: id::text}}`, "line 1: type mismatch: `id::text` is text, which cannot hold a Bool"},
		{"postgres", `id: {expr: id::float8}`, "line 1: type mismatch: `id::float8` is double precision, and an id must be"},
		{"sqlite", `id: id, attrs: {flag: {expr: "'\"x' <> \"id\" AND \"banedAt\" IS NOT NULL"}}`, "no such column: banedAt"},
	} {
		db := databases.New(t, c.kind)
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY)`)
		_, err := sqlsource.Open(t.Context(), configOf(t, db, "Doc: {table: docs, "+c.doc+"}"), s)
		wantError(t, err, c.message)
	}
}
