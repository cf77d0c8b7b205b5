// Package testenv starts the throwaway servers that tests run against: Redis, NATS, Postgres, MariaDB and Rust Cedar.
// Start at StartRedis, StartNATS, Databases (for SQL) or StartAuthorizer (Rust Cedar).
package testenv

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips a test that lacks something, and says how to get it.
// With SHINGLE_TEST_REQUIRE_SERVERS set, as in CI, the test fails instead.
func Missing(t testing.TB, what, install string) {
	t.Helper()
	if os.Getenv("SHINGLE_TEST_REQUIRE_SERVERS") != "" {
		t.Fatalf("%s is not installed: %s", what, install)
	}
	t.Skipf("%s is not installed: %s", what, install)
}

// Program finds a program on PATH, in an sbin folder or in a folder that one of the patterns matches.
func Program(t testing.TB, name, install string, folderPatterns ...string) string {
	t.Helper()
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	for _, pattern := range append(folderPatterns, "/usr/sbin", "/usr/local/sbin") {
		if found, _ := filepath.Glob(filepath.Join(pattern, name)); len(found) > 0 {
			return found[len(found)-1]
		}
	}
	Missing(t, name, install)
	return ""
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort(t testing.TB) int {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	address, _ := listener.Addr().(*net.TCPAddr)
	return address.Port
}
