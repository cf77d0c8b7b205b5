package testenv

import (
	"fmt"
	"net"
	"testing"
)

// StartPgBouncer puts a PgBouncer in transaction mode before a Postgres server, and returns its port.
// All clients of a database share two server connections.
func (s *DatabaseServer) StartPgBouncer(t testing.TB) int {
	t.Helper()
	program, port := Program(t, "pgbouncer", "install PgBouncer (Debian: pgbouncer)"), FreePort(t)
	settings := s.WriteFile(t, "pgbouncer.ini", fmt.Appendf(nil, `[databases]
* = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
`, s.Port, port))
	var bouncer process
	bouncer.launch(t, s.dir, serverAttributes(), program, settings)
	t.Cleanup(bouncer.Kill)
	Eventually(t, "PgBouncer listens", func() bool {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		return err == nil && conn.Close() == nil
	})
	return port
}
