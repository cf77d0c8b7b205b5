package sqldb

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestPreparesOnlyBehindAPoolerThatKeepsStatements(t *testing.T) {
	keeps, server := testenv.PgBouncerPrepares(t), testenv.StartDatabaseServer(t, "postgres")
	direct, port := server.NewDatabase(t), server.StartPgBouncer(t)
	direct.Exec(t, "CREATE TABLE t AS SELECT 1 AS n")
	options := postgres(strings.Replace(direct.DSN, fmt.Sprint(":", server.Port), fmt.Sprint(":", port), 1))
	options.Pooler, options.MaxConnections = true, 1
	db := open(t, options)
	read := func(sql string, fixed bool, want string) {
		t.Helper()
		results, err := db.Read(t.Context(), Statement{SQL: sql, FixedTypes: fixed})
		if got := fmt.Sprint(err); err == nil && results[0][0][0].ID() != want || err != nil && !strings.Contains(got, want) {
			t.Errorf("%s: got %v and error %v, want %s", sql, results, err, want)
		}
	}
	const isPrepared = "SELECT (count(*) > 0)::text FROM pg_prepared_statements WHERE statement = current_query()"
	read(isPrepared, true, fmt.Sprint(keeps))
	read(isPrepared+" AND true", false, "false")
	read("SELECT count(*) FROM pg_prepared_statements WHERE name LIKE 'shingle%'", false, "0")

	read("SELECT n FROM t", false, "1")
	read("SELECT n::text FROM later", true, "does not exist")
	direct.Exec(t, "ALTER TABLE t ALTER n TYPE text USING 'one'; CREATE TABLE later AS SELECT 2 AS n")
	read("SELECT n FROM t", false, "one")
	read("SELECT n::text FROM later", true, "2")

	// A transaction holds the first server connection, so the statement runs on the second.
	read(isPrepared, true, fmt.Sprint(keeps))
	tx, err := open(t, options).Begin(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	read(isPrepared, true, fmt.Sprint(keeps))
	tx.End()

	if keeps {
		admin, err := pgconn.Connect(t.Context(), fmt.Sprintf("postgres://postgres@127.0.0.1:%d/pgbouncer?sslmode=disable", port))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = admin.Close(t.Context()) }()
		if err := admin.Exec(t.Context(), "SET max_prepared_statements = 0").Close(); err != nil {
			t.Fatal(err)
		}
		read("SELECT n::text FROM later", true, "2")
		read(isPrepared+" AND NOT false", true, "false")
	}
}

func TestAPoolerThatRefusesTheTestIsStillUsed(t *testing.T) {
	proxy, dsn := testenv.StartProxy(t, databases.New(t, "postgres").DSN)
	proxy.Replace("bool_and", "no_such_")
	options := postgres(dsn)
	options.Pooler = true
	expect(t, options, "SELECT 'answered'", "answered")
}
