package sqlsource_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
)

const (
	plainSchema  = `entity User; entity Document { level: Long, extra?: Long }; action view appliesTo { principal: User, resource: Document };`
	plainPolicy  = `permit (principal, action, resource) when { resource.level == 1 };`
	plainTable   = `CREATE TABLE documents (id int PRIMARY KEY, lvl int); INSERT INTO documents VALUES (1, 1)`
	plainMapping = `Document: {table: documents, id: id, attrs: {level: lvl, extra: {none: true}}}`
)

var serverKinds = []string{"postgres", "mysql"}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want one with %q", err, part)
		}
	}
}

func TestRecoversAfterARestart(t *testing.T) {
	for _, kind := range serverKinds {
		t.Run(kind, func(t *testing.T) {
			server := testenv.StartDatabaseServer(t, kind)
			db := server.NewDatabase(t)
			db.Exec(t, plainTable)
			bundle := parse(t, plainSchema, plainPolicy)
			e := newEngine(t, bundle, open(t, configOf(t, db, plainMapping), bundle.Schema()))
			askAtOnce := func() {
				var askers sync.WaitGroup
				for i := range 8 {
					askers.Go(func() {
						request := view("any", "1")
						request.Consistency.Fresh = i%2 == 0
						if got, err := e.Authorize(t.Context(), request); err != nil || !got.Allow {
							t.Errorf("got %+v, %v", got, err)
						}
					})
				}
				askers.Wait()
			}
			askAtOnce()
			server.Stop()
			server.Start(t)
			askAtOnce() // The pool still holds the dead connections.
			server.Stop()
			if got, err := e.Authorize(t.Context(), view("any", "1")); err == nil {
				t.Errorf("with the server down, got %+v", got)
			}
			server.Start(t)
			askAtOnce()
		})
	}
}

func TestASlowStatementTimesOut(t *testing.T) {
	slow := map[string]string{
		"postgres": "id = 1 OR pg_sleep(600) IS NULL",
		"mysql":    "id = 1 OR BENCHMARK(1e12, MD5(lvl)) = 1",
		"sqlite":   "id = 1 OR (WITH RECURSIVE n (i) AS (SELECT lvl UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n) = 0",
	}
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, plainTable+", (2, 1)")
		config := configOf(t, db, strings.Replace(plainMapping, "id: id", fmt.Sprintf("id: id, where: %q", slow[db.Kind]), 1))
		config.StatementTimeout, config.MaxConnections = 2*time.Second, 1
		source := open(t, config, parse(t, plainSchema, "").Schema())
		_, err := source.Load(t.Context(), []types.EntityUID{uid("Document", "2")})
		if wantError(t, err, "statement_timeout of 2s"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%v is not a deadline", err)
		}
		if found := must(source.Load(t.Context(), []types.EntityUID{uid("Document", "1")}))(t); len(found) != 1 {
			t.Errorf("afterwards, loaded %v", found)
		}
	})
}

func TestASilentNetworkTimesOut(t *testing.T) {
	for _, kind := range serverKinds {
		t.Run(kind, func(t *testing.T) {
			db := databases.New(t, kind)
			db.Exec(t, plainTable)
			config := configOf(t, db, plainMapping)
			var r *testenv.Proxy
			r, config.DSN = testenv.StartProxy(t, db.DSN)
			config.StatementTimeout = 2 * time.Second
			source, first := open(t, config, parse(t, plainSchema, "").Schema()), []types.EntityUID{uid("Document", "1")}
			r.Deaf.Store(true)
			if _, err := source.Load(t.Context(), first); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("got %v, want a deadline", err)
			}
			r.Deaf.Store(false)
			if found := must(source.Load(t.Context(), first))(t); len(found) != 1 {
				t.Errorf("afterwards, loaded %v", found)
			}
		})
	}
}

func TestThePoolKeepsToItsLimit(t *testing.T) {
	for kind, count := range map[string]string{
		"postgres": "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'shingle'",
		"mysql":    "SELECT count(*) FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()",
	} {
		t.Run(kind, func(t *testing.T) {
			db := databases.New(t, kind)
			db.Exec(t, plainTable)
			config := configOf(t, db, plainMapping)
			config.MaxConnections = 2
			source := open(t, config, parse(t, plainSchema, "").Schema())
			var loaders sync.WaitGroup
			for range 50 {
				loaders.Go(func() {
					if _, err := source.Load(t.Context(), []types.EntityUID{uid("Document", "1")}); err != nil {
						t.Error(err)
					}
				})
			}
			loaders.Wait()
			var connections int
			if err := db.DB.QueryRow(count).Scan(&connections); err != nil || connections < 1 || connections > 2 {
				t.Errorf("%d connections, %v", connections, err)
			}
		})
	}
}

func TestNoErrorHoldsThePassword(t *testing.T) {
	closed := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	postgres, mysql := databases.New(t, "postgres").DSN, databases.New(t, "mysql").DSN
	for _, config := range []sqlsource.Config{
		{Kind: "postgres", DSN: "postgres://app:hunter2@" + closed + "/app"},
		{Kind: "postgres", DSN: "postgres://app:hunter2@" + closed + "/app?sslmode=maybe"},
		{Kind: "postgres", DSN: "postgres://app:hunter2%zz@" + closed + "/app"},
		{Kind: "postgres", DSN: "host=127.0.0.1 port=none password='hunter2"},
		{Kind: "postgres", DSN: strings.Replace(postgres, "postgres@", "hunter2:hunter2@", 1)},
		{Kind: "mysql", DSN: "app:hunter2@tcp(" + closed + ")/app"},
		{Kind: "mysql", DSN: "app:hunter2@tcp(" + closed + "/app"},
		{Kind: "mysql", DSN: "mysql://app:hunter2%zz@" + closed + "/app"},
		{Kind: "mysql", DSN: strings.Replace(mysql, "root@", "root:hunter2@", 1)},
		{Kind: "sqlite", DSN: "postgres://app:hunter2@" + closed + "/app"},
	} {
		config.Entities = must(sqlsource.ParseMapping([]byte(plainMapping)))(t)
		_, err := sqlsource.Open(t.Context(), config, parse(t, plainSchema, "").Schema())
		if text := fmt.Sprintf("%v %#v", err, errors.Unwrap(err)); err == nil || strings.Contains(text, "hunter2") {
			t.Errorf("%s: got %s", config.DSN, text)
		}
	}
}

func TestFollowsAMigration(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		for _, consistency := range []string{"cached", "fresh"} {
			db.Exec(t, "DROP TABLE IF EXISTS documents; "+plainTable)
			bundle := parse(t, plainSchema, `permit (principal, action, resource) when { resource has extra && resource.extra == 5 };`)
			mapping := strings.Replace(plainMapping, "{none: true}", "extra", 1)
			e := newEngine(t, bundle, open(t, configOf(t, db, mapping), bundle.Schema()))
			request := view("any", "1")
			request.Consistency.Fresh = consistency == "fresh"

			db.Exec(t, "ALTER TABLE documents ADD COLUMN extra int DEFAULT 5")
			if got := must(e.Authorize(t.Context(), request))(t); !got.Allow {
				t.Errorf("%s, with the column added: got %+v", consistency, got)
			}
			db.Exec(t, "ALTER TABLE documents DROP COLUMN extra")
			_, err := e.Authorize(t.Context(), request)
			wantError(t, err, "table `documents` has no column `extra`")
		}
	})
}

func TestATableThatMayNotBeReadFailsOnlyItsOwnType(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, plainTable+`; CREATE TABLE hidden (id int, gone boolean); CREATE SCHEMA locked; CREATE TABLE locked.away (id int);
		CREATE ROLE reads_documents LOGIN; GRANT SELECT ON documents TO reads_documents`)
	t.Cleanup(func() { db.Exec(t, `DROP OWNED BY reads_documents; DROP ROLE reads_documents`) })
	db.DSN = strings.Replace(db.DSN, "postgres@", "reads_documents@", 1)
	mapping := plainMapping + "\nHidden: {table: hidden, id: id, where: NOT gone}\nAway: {table: locked.away, id: id}"
	source := open(t, configOf(t, db, mapping), parse(t, plainSchema+"entity Hidden, Away;", "").Schema())
	if found := must(source.Load(t.Context(), []types.EntityUID{uid("Document", "1")}))(t); len(found) != 1 {
		t.Errorf("loaded %v", found)
	}
	for _, name := range []types.EntityType{"Hidden", "Away"} {
		_, err := source.Load(t.Context(), []types.EntityUID{uid(name, "1")})
		wantError(t, err, "permission denied")
	}
}
