package testenv

import (
	"fmt"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	_ "github.com/go-sql-driver/mysql" // The driver behind MariaDB databases.
)

// setUpMariaDB returns the command that makes the data folder.
func (s *DatabaseServer) setUpMariaDB(t testing.TB) []string {
	t.Helper()
	const install = "install MariaDB (Debian: mariadb-server)"
	options := []string{
		"--no-defaults", "--datadir=" + filepath.Join(s.dir, "data"), "--tmpdir=" + s.dir,
		"--innodb-log-file-size=16M", "--innodb-flush-log-at-trx-commit=0", "--innodb-flush-method=nosync", "--debug-no-sync",
	}
	s.driver, s.stopSignal = "mysql", syscall.SIGTERM
	s.command = slices.Concat([]string{Program(t, "mariadbd", install)}, options, []string{
		"--bind-address=127.0.0.1", fmt.Sprintf("--port=%d", s.Port), "--socket=" + filepath.Join(s.dir, "socket"),
		"--character-set-server=utf8mb4",
	})
	s.dsn = func(database string) (string, string) {
		dsn := fmt.Sprintf("root@tcp(127.0.0.1:%d)/%s", s.Port, database)
		return dsn, dsn + "?multiStatements=true"
	}
	return slices.Concat([]string{Program(t, "mariadb-install-db", install)}, options,
		[]string{"--auth-root-authentication-method=normal", "--skip-test-db"})
}
