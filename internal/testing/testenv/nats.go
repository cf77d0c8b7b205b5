package testenv

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// NATS is a NATS server with JetStream on a loopback port, which ends with the test.
type NATS struct {
	process
	Addr string
	URL  string

	program string
	dir     string
}

// StartNATS starts the nats-server that is installed. The lines are added to its configuration file.
func StartNATS(t testing.TB, config ...string) *NATS {
	t.Helper()
	return startNATS(t, Program(t, "nats-server", "install NATS (Debian: nats-server)"), config)
}

// StartCurrentNATS is StartNATS with the release that Shingle embeds.
func StartCurrentNATS(t testing.TB, config ...string) *NATS {
	t.Helper()
	path, err := exec.Command("go", "tool", "-n", "nats-server").Output()
	if err != nil {
		t.Fatalf("building nats-server: %v", err)
	}
	return startNATS(t, strings.TrimSpace(string(path)), config)
}

var releases = map[string]func(testing.TB, ...string) *NATS{"installed": StartNATS, "current": StartCurrentNATS}

// EachNATS runs a test, in parallel with others, against the installed server and the current one.
func EachNATS(t *testing.T, test func(*testing.T, *NATS), config ...string) {
	t.Parallel()
	for name, start := range releases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t, config...))
		})
	}
}

func startNATS(t testing.TB, program string, config []string) *NATS {
	t.Helper()
	n := &NATS{Addr: "127.0.0.1:" + strconv.Itoa(FreePort(t)), program: program, dir: t.TempDir()}
	n.URL = "nats://" + n.Addr
	t.Cleanup(n.Kill)
	text := fmt.Sprintf("listen: %q\nlog_file: log\njetstream { store_dir: store }\n%s\n", n.Addr, strings.Join(config, "\n"))
	if err := os.WriteFile(filepath.Join(n.dir, "nats.conf"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	n.Start(t)
	return n
}

// Start starts a killed server on its old port and data, and waits until it answers.
func (n *NATS) Start(t testing.TB) {
	t.Helper()
	n.launch(t, n.dir, childAttributes(), n.program, "-c", "nats.conf")
	for deadline := time.Now().Add(time.Minute); !n.greets(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			log, _ := os.ReadFile(filepath.Join(n.dir, "log"))
			t.Fatalf("NATS did not start:\n%s", log)
		}
	}
}

func (n *NATS) greets() bool {
	conn, err := net.Dial("tcp", n.Addr)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
	line, _ := bufio.NewReader(conn).ReadString('\n')
	return strings.HasPrefix(line, "INFO")
}

// Save copies the data for Restore. A server that runs is paused meanwhile.
func (n *NATS) Save(t testing.TB) {
	t.Helper()
	n.Pause()
	defer n.Resume()
	n.copyData(t, "store", "saved")
}

// Restore kills the server, and starts it with the data of the last Save.
func (n *NATS) Restore(t testing.TB) {
	t.Helper()
	n.Kill()
	n.copyData(t, "saved", "store")
	n.Start(t)
}

// SaveAsEmpty makes Wipe go back to the present data, as when an operator's script makes the streams again.
func (n *NATS) SaveAsEmpty(t testing.TB) {
	t.Helper()
	n.Pause()
	defer n.Resume()
	n.copyData(t, "store", "empty")
}

// Wipe kills the server, and starts it with no data.
func (n *NATS) Wipe(t testing.TB) {
	t.Helper()
	n.Kill()
	if err := os.MkdirAll(filepath.Join(n.dir, "empty"), 0o700); err != nil {
		t.Fatal(err)
	}
	n.copyData(t, "empty", "store")
	n.Start(t)
}

func (n *NATS) copyData(t testing.TB, from, to string) {
	t.Helper()
	err := os.RemoveAll(filepath.Join(n.dir, to))
	if err == nil {
		err = os.CopyFS(filepath.Join(n.dir, to), os.DirFS(filepath.Join(n.dir, from)))
	}
	if err != nil {
		t.Fatal(err)
	}
}
