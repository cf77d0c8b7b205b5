package sqlsource_test

import (
	"testing"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestABadFieldFailsOnlyItsReaders(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, meta json, shown int, size decimal(4, 1)); INSERT INTO docs VALUES
			(1, '{"a": {"shown": true, "size": 1.5}}', 1, 1.5), (2, '{"a": {"shown": false, "size": 1.5}}', 0, 1.5), (3, '{"a": {"shown": false, "size": 1}}', 0, 1),
			(4, '{"a": {"shown": null, "size": 1}}', NULL, 1)`)
		for _, meta := range []string{"meta", "{fields: {a: {fields: {shown: shown, size: size}}}}"} {
			for condition, want := range map[string]string{
				"!resource.meta.a.shown && resource.meta.a has size && resource.meta.a.size > 5": "1 3",
				"!resource.meta.a.shown && resource.meta != resource.meta":                       "1 3",
				"resource.meta.a has size && resource.meta.a.shown":                              "3",
			} {
				newApp(t, db, `entity User; entity Doc { meta: { a: { shown: Bool, size?: Long } } };`, allBut(condition),
					`Doc: {table: docs, id: id, attrs: {meta: `+meta+`}}`, engine.Options{}).expect(t, want, "authorize", "fresh", "batch")
			}
		}
	})
}

func TestAnExpressionThatGivesJSONNullIsAbsent(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, meta json);
			INSERT INTO docs VALUES (1, '{"a": null}'), (2, '{"a": {"b": 1}}'), (3, '{}'), (4, '{"a": {"b": 2}}')`)
		field := "meta -> 'a'"
		if db.Kind == "mysql" {
			field = "json_extract(meta, '$.a')"
		}
		newApp(t, db, `entity User; entity Doc { a?: { b: Long } };`, allBut(`resource has a && resource.a.b == 1`),
			`Doc: {table: docs, id: id, attrs: {a: {expr: "`+field+`"}}}`, engine.Options{}).expect(t, "1 3 4", "authorize", "fresh", "list")
	})
}
