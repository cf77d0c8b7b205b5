package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // The driver behind Postgres databases.
)

// setUpPostgres returns the command that makes the data folder.
// SHINGLE_TEST_POSTGRES may name the folder with the programs of another version.
func (s *DatabaseServer) setUpPostgres(t testing.TB) []string {
	t.Helper()
	program := func(name string) string {
		if folder := os.Getenv("SHINGLE_TEST_POSTGRES"); folder != "" {
			return filepath.Join(folder, name)
		}
		return Program(t, name, "install PostgreSQL (Debian: postgresql)", "/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin")
	}
	data := filepath.Join(s.dir, "data")
	s.driver, s.stopSignal = "pgx", os.Interrupt
	s.command = []string{
		program("postgres"), "-D", data, "-p", strconv.Itoa(s.Port), "-h", "127.0.0.1", "-k", "",
		"-c", "fsync=off", "-c", "full_page_writes=off",
	}
	s.dsn = func(database string) (string, string) {
		dsn := fmt.Sprintf("postgres://postgres@127.0.0.1:%d/%s?sslmode=disable", s.Port, database)
		return dsn, dsn
	}
	return []string{program("initdb"), "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"}
}
