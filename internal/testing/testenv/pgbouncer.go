package testenv

import (
	"fmt"
	"net"
	"os/exec"
	"testing"
)

const installPgBouncer = "install PgBouncer (Debian: pgbouncer)"

// PgBouncerPrepares reports whether the installed PgBouncer can keep prepared statements, as it can from version 1.21.
func PgBouncerPrepares(t testing.TB) bool {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), Program(t, "pgbouncer", installPgBouncer), "--version").Output()
	var major, minor int
	if _, unread := fmt.Sscanf(string(output), "PgBouncer %d.%d", &major, &minor); err != nil || unread != nil {
		t.Fatalf("pgbouncer --version gave %q: %v", output, err)
	}
	return major > 1 || minor >= 21
}

// StartPgBouncer puts a PgBouncer in transaction mode before a Postgres server, and returns its port.
// All clients of a database share two server connections. It keeps prepared statements if it can.
func (s *DatabaseServer) StartPgBouncer(t testing.TB) int {
	t.Helper()
	program, port := Program(t, "pgbouncer", installPgBouncer), FreePort(t)
	prepared := ""
	if PgBouncerPrepares(t) {
		prepared = "max_prepared_statements = 200"
	}
	settings := s.WriteFile(t, "pgbouncer.ini", fmt.Appendf(nil, `[databases]
* = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
admin_users = postgres
%s
`, s.Port, port, prepared))
	var bouncer process
	bouncer.launch(t, s.dir, serverAttributes(), program, settings)
	t.Cleanup(bouncer.Kill)
	Eventually(t, "PgBouncer listens", func() bool {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		return err == nil && conn.Close() == nil
	})
	return port
}
