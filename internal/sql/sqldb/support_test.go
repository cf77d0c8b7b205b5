package sqldb

import (
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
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

// ask opens a database, and returns the one value that a query gives.
func ask(t *testing.T, options Options, query string) (string, error) {
	t.Helper()
	db, err := Open(options)
	if err != nil {
		return "", err
	}
	defer db.Close()
	rows, err := Query(t.Context(), db, query)
	if err != nil {
		return "", err
	}
	return rows[0][0].ID(), nil
}

// expect wants that value to hold a word, or the error to hold several.
func expect(t *testing.T, options Options, query, want string) {
	t.Helper()
	got, err := ask(t, options, query)
	if err != nil {
		got = "error: " + err.Error()
	}
	if !strings.Contains(got, want) || err != nil && !strings.Contains(want, " ") {
		t.Errorf("%s: got %q, want %q", options.DSN, got, want)
	}
}
