package sqlsource_test

import (
	"sync"
	"testing"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

type byKind = map[string]string

// Each route has a source of its own, so that none can lean on another having noticed the migration.
func TestNoMigrationGivesAWrongAnswer(t *testing.T) {
	const (
		labelled  = `entity User; entity Doc { label: String };`
		labels    = `CREATE TABLE docs (id int PRIMARY KEY, label text NOT NULL); INSERT INTO docs VALUES (1, 'secret'), (2, 'open')`
		mapLabels = `{Doc: {table: docs, id: id, attrs: {label: label}}}`
	)
	noSecrets := allBut(`resource.label == "secret"`)
	for name, c := range map[string]struct {
		entities, policies, mapping, tables string
		migration                           byKind
		before, after                       string
		userHasNoRow                        bool
	}{
		"NOT NULL is dropped": {
			entities: `entity User; entity Doc { approver?: User };`, policies: permitWhen + `{ resource has approver };`,
			mapping: `{Doc: {table: docs, id: id, attrs: {approver: approver}}}`,
			tables:  `CREATE TABLE docs (id int PRIMARY KEY, approver int NOT NULL); INSERT INTO docs VALUES (1, 7)`,
			migration: byKind{
				"postgres": `ALTER TABLE docs ALTER approver DROP NOT NULL; INSERT INTO docs VALUES (2, NULL)`,
				"mysql":    `ALTER TABLE docs MODIFY approver int; INSERT INTO docs VALUES (2, NULL)`,
				"sqlite":   `DROP TABLE docs; CREATE TABLE docs (id int PRIMARY KEY, approver int); INSERT INTO docs VALUES (1, 7), (2, NULL)`,
			},
			before: "1", after: "1",
		},
		"text becomes JSON": {
			entities: labelled, policies: noSecrets, mapping: mapLabels, tables: labels,
			migration: byKind{
				"postgres": `ALTER TABLE docs ALTER label TYPE jsonb USING to_jsonb(label)`,
				"mysql":    `UPDATE docs SET label = JSON_QUOTE(label); ALTER TABLE docs MODIFY label json NOT NULL`,
				"sqlite":   `ALTER TABLE docs RENAME TO old; CREATE TABLE docs (id int PRIMARY KEY, label json); INSERT INTO docs SELECT id, json_quote(label) FROM old`,
			},
			before: "2", after: "2",
		},
		"text becomes JSON beneath a view": {
			entities: labelled, policies: noSecrets, mapping: `{Doc: {table: shown, id: id, attrs: {label: label}}}`,
			tables: labels + `; CREATE VIEW shown AS SELECT * FROM docs`,
			migration: byKind{
				"postgres": `DROP VIEW shown; ALTER TABLE docs ALTER label TYPE jsonb USING to_jsonb(label); CREATE VIEW shown AS SELECT * FROM docs`,
				"mysql":    `UPDATE docs SET label = JSON_QUOTE(label); ALTER TABLE docs MODIFY label json NOT NULL`,
			},
			before: "2", after: "2",
		},
		"a JSON column takes the name of a text one": {
			entities: labelled, policies: noSecrets, mapping: mapLabels,
			tables:    labels + `; ALTER TABLE docs ADD next jsonb; UPDATE docs SET next = to_jsonb(label)`,
			migration: byKind{"postgres": `ALTER TABLE docs DROP label; ALTER TABLE docs RENAME next TO label`}, before: "2", after: "2",
		},
		"integer ids become text": {
			entities: `entity User { banned?: Bool }; entity Doc;`, policies: allBut(`principal has banned && resource == Doc::"1"`),
			mapping: `{Doc: {table: docs, id: id}, User: {table: users, id: id, attrs: {banned: banned}}}`,
			tables:  labels + `, (3, ''), (4, ''); CREATE TABLE users (id int PRIMARY KEY, banned boolean)`,
			migration: byKind{
				"postgres": `ALTER TABLE users ALTER id TYPE text; INSERT INTO users VALUES ('eve', true)`,
				"mysql":    `ALTER TABLE users MODIFY id varchar(9); INSERT INTO users VALUES ('eve', true)`,
			},
			before: "1 2 3 4", after: "2 3 4", userHasNoRow: true,
		},
		"the members of a set become text": {
			entities: `entity User; entity Doc { banned: Set<User> };`, policies: allBut(`resource.banned.contains(principal)`),
			mapping: `{Doc: {table: docs, id: id, attrs: {banned: {table: bans, from: doc, value: who}}}}`,
			tables:  labels + `; CREATE TABLE bans (doc int, who int)`,
			migration: byKind{
				"postgres": `ALTER TABLE bans ALTER who TYPE text; INSERT INTO bans VALUES (1, 'eve')`,
				"mysql":    `ALTER TABLE bans MODIFY who varchar(9) CHARACTER SET latin1; INSERT INTO bans VALUES (1, 'eve')`,
			},
			before: "1 2", after: "2",
		},
		"the key is dropped": {
			entities: labelled, policies: noSecrets, mapping: mapLabels, tables: labels,
			migration: byKind{
				"postgres": `ALTER TABLE docs DROP CONSTRAINT docs_pkey; INSERT INTO docs VALUES (1, 'open')`,
				"mysql":    `ALTER TABLE docs DROP PRIMARY KEY; INSERT INTO docs VALUES (1, 'open')`,
			},
			before: "2", after: "2",
		},
		"the table comes later": {
			entities: labelled, policies: noSecrets, mapping: mapLabels,
			tables: `SELECT 1`, migration: byKind{"postgres": labels, "mysql": labels, "sqlite": labels}, after: "2",
		},
	} {
		for kind, migration := range c.migration {
			t.Run(name+"/"+kind, func(t *testing.T) {
				db := databases.New(t, kind)
				db.Exec(t, c.tables)
				apps := map[string]*app{}
				for _, route := range routes {
					apps[route] = newApp(t, db, c.entities, c.policies, c.mapping, engine.Options{DenyForbidErrors: !c.userHasNoRow})
					if apps[route].user = "eve"; c.before != "" {
						apps[route].expect(t, c.before, route)
					}
				}
				db.Exec(t, migration)
				for route, a := range apps {
					a.expect(t, c.after, route)
				}
			})
		}
	}
}

// A statement that waits for a migration's lock has its snapshot from before, in which a table that is rewritten has no rows.
func TestAReadThatWaitsForARewriteSeesTheRows(t *testing.T) {
	const rewrite = `ALTER TABLE bans ALTER note TYPE bigint`
	for name, c := range map[string]struct{ bans, migration string }{
		"a rewrite":      {"table: bans", rewrite},
		"a reload":       {"table: bans", `TRUNCATE bans; INSERT INTO bans VALUES (1, 1)`},
		"beneath a view": {"table: shown", rewrite},
		"in a subquery":  {"table: docs, where: id IN (SELECT id FROM bans)", rewrite},
		"a swap":         {"table: bans", `CREATE TABLE next AS TABLE bans; ALTER TABLE bans RENAME TO old; ALTER TABLE next RENAME TO bans`},
		"a partition":    {"table: parted", `TRUNCATE part; INSERT INTO part VALUES (1, 1)`},
	} {
		t.Run(name, func(t *testing.T) {
			db := databases.New(t, "postgres")
			db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, who int); INSERT INTO docs VALUES (1, 1), (2, 1);
				CREATE TABLE bans (id int, who int, note int); INSERT INTO bans VALUES (1, 1); CREATE VIEW shown AS SELECT id, who FROM bans;
				CREATE TABLE parted (id int, who int) PARTITION BY HASH (id);
				CREATE TABLE part PARTITION OF parted FOR VALUES WITH (MODULUS 1, REMAINDER 0); INSERT INTO parted VALUES (1, 1)`)
			apps := map[string]*app{}
			for _, route := range []string{"authorize", "fresh", "list"} {
				apps[route] = newApp(t, db, `entity User; entity Doc { banned: Set<User> };`, allBut(`resource.banned.contains(principal)`),
					`{Doc: {table: docs, id: id, attrs: {banned: {`+c.bans+`, from: id, value: who}}}}`, denying)
				apps[route].expect(t, "2", route)
			}
			migration := must(db.DB.Begin())(t)
			must(migration.Exec(c.migration))(t)
			var readers sync.WaitGroup
			defer readers.Wait()
			for route, a := range apps {
				readers.Go(func() { a.expect(t, "2", route) })
			}
			testenv.Eventually(t, "the reads wait for the lock", func() bool {
				var waiting int
				return db.DB.QueryRow(`SELECT count(*) FROM pg_locks WHERE NOT granted`).Scan(&waiting) == nil && waiting == len(apps)
			})
			if err := migration.Commit(); err != nil {
				t.Error(err)
			}
		})
	}
}
