//go:build interop

package sqldb

import (
	"os"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestPostgres12IsRefusedByName(t *testing.T) {
	folder := os.Getenv("SHINGLE_TEST_OLD_POSTGRES")
	if folder == "" {
		testenv.Missing(t, "Postgres 12", "run internal/testing/testenv/interop/postgres.sh")
	}
	t.Setenv("SHINGLE_TEST_POSTGRES", folder)
	options := postgres(testenv.StartDatabaseServer(t, "postgres").NewDatabase(t).DSN)
	for _, options.Pooler = range []bool{false, true} {
		expect(t, options, "SELECT 1", "the server is Postgres 12.22, and Shingle needs Postgres 13 or later")
	}
}
