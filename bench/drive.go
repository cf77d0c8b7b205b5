package bench

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// drive is the database of examples/drive at one size.
type drive struct {
	documents int
	db        *testenv.Database
	// handWritten runs view.sql. It gives the expected decisions without using Cedar.
	handWritten checker
	workloads   map[workloadShape]*workload
}

// startPostgres gives the server enough buffers for the largest database, so that no measurement waits for a disk.
func startPostgres(t testing.TB) *testenv.DatabaseServer {
	t.Helper()
	server := testenv.StartDatabaseServer(t, "postgres")
	admin := server.NewDatabase(t)
	for _, setting := range []string{"shared_buffers = '2GB'", "max_connections = 300", "max_wal_size = '4GB'", "autovacuum = off"} {
		admin.Exec(t, "ALTER SYSTEM SET "+setting)
	}
	// Statements are counted only on connections that ask for it.
	server.RestartWith(t, "-c", "shared_preload_libraries=pg_stat_statements", "-c", "pg_stat_statements.track=none")
	return server
}

func (r *suite) newDrive(t testing.TB, documents int) *drive {
	t.Helper()
	r.progress("building a drive of %d documents", documents)
	db := r.postgres.NewDatabase(t)
	db.BuildDrive(t, driveFile(t, "postgres.sql"), documents)
	prewarm(t, db)
	return &drive{documents: documents, db: db, handWritten: openByHand(t, db.DSN, nil), workloads: map[workloadShape]*workload{}}
}

// prewarm reads every table and index into the buffers, and flushes the pending writes so that they do not disturb a measurement.
func prewarm(t testing.TB, db *testenv.Database) {
	t.Helper()
	db.Exec(t, `CREATE EXTENSION pg_prewarm;
		SELECT pg_prewarm(oid) FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'i');
		CHECKPOINT`)
}

func connect(t testing.TB, dsn string) *pgx.Conn {
	t.Helper()
	conn := must(pgx.Connect(t.Context(), dsn))(t)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func openByHand(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	conn, statement := connect(t, dsn), driveFile(t, "view.sql")
	return checker{allows: func(p *pair) (allowed bool, err error) {
		err = conn.QueryRow(context.Background(), statement, p.user, p.document).Scan(&allowed)
		return allowed, err
	}}
}
