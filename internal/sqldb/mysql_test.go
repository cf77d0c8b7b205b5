package sqldb

import (
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/internal/sqldialect"
	"github.com/shingle-authz/shingle/internal/testenv"
)

var databases testenv.Databases

func TestMain(m *testing.M) { goleak.VerifyTestMain(databases.Around(m)) }

func open(t *testing.T, options Options) *DB {
	t.Helper()
	db, err := Open(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(db.Close)
	return db
}

func TestKnowsMariaDBAndSetsItUp(t *testing.T) {
	db := open(t, Options{Dialect: sqldialect.MySQL, DSN: databases.New(t, "mysql").DSN})
	rows, err := Query(t.Context(), db, "SELECT @@optimizer_switch, @@max_recursive_iterations")
	if err != nil {
		t.Fatal(err)
	}
	if !db.IsMariaDB() || !strings.Contains(rows[0][0].Text, "subquery_cache=off") || rows[0][1].Int != 4294967295 {
		t.Errorf("MariaDB: %t, settings: %v", db.IsMariaDB(), rows)
	}
}
