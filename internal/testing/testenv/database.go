package testenv

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	_ "modernc.org/sqlite" // The driver behind SQLite databases.
)

// DatabaseKinds are the kinds that Databases.New takes.
var DatabaseKinds = []string{"postgres", "mysql", "sqlite"}

// Database is an empty database that belongs to one test.
type Database struct {
	Kind string
	DSN  string
	// DB may write, and takes several statements in one Exec.
	DB *sql.DB
}

// Exec runs statements, and ends the test if they fail.
func (d *Database) Exec(t testing.TB, statements string, args ...any) {
	t.Helper()
	if _, err := d.DB.Exec(statements, args...); err != nil {
		t.Fatalf("%s: %v\n%.1000s", d.Kind, err, statements)
	}
}

func openDatabase(t testing.TB, kind, dsn, driver, writerDSN string) *Database {
	t.Helper()
	db, err := sql.Open(driver, writerDSN)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return &Database{Kind: kind, DSN: dsn, DB: db}
}

// Databases starts each kind of server when a test first needs it, and shares it among the tests of a package:
//
//	var databases testenv.Databases
//
//	func TestMain(m *testing.M) { goleak.VerifyTestMain(databases.Around(m)) }
type Databases struct {
	m       *testing.M
	mutex   sync.Mutex
	servers map[string]*DatabaseServer
}

// Around returns what TestMain runs in place of m.
func (d *Databases) Around(m *testing.M) *Databases {
	d.m, d.servers = m, map[string]*DatabaseServer{}
	return d
}

// Run runs the tests, then removes the servers.
func (d *Databases) Run() int {
	code := d.m.Run()
	for _, server := range d.servers {
		server.remove()
	}
	return code
}

// New returns an empty database of one of the DatabaseKinds.
func (d *Databases) New(t testing.TB, kind string) *Database {
	t.Helper()
	if kind == "sqlite" {
		path := filepath.Join(t.TempDir(), "test.db")
		db := openDatabase(t, kind, path, "sqlite", path+"?_pragma=busy_timeout(10000)&_pragma=synchronous(off)")
		db.Exec(t, "PRAGMA journal_mode = WAL")
		return db
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.servers[kind] == nil {
		d.servers[kind] = newDatabaseServer(t, kind)
	}
	return d.servers[kind].NewDatabase(t)
}

// DatabaseServer is a Postgres or MariaDB server on a loopback port.
type DatabaseServer struct {
	Port int

	kind, driver string
	dir          string
	command      []string
	stopSignal   os.Signal
	dsn          func(database string) (reader, writer string)
	created      int
	process      *os.Process
	exited       chan error
}

// StartDatabaseServer starts a "postgres" or "mysql" server for a test that will stop or restart it.
func StartDatabaseServer(t testing.TB, kind string) *DatabaseServer {
	t.Helper()
	server := newDatabaseServer(t, kind)
	t.Cleanup(server.remove)
	return server
}

func newDatabaseServer(t testing.TB, kind string) *DatabaseServer {
	t.Helper()
	dir, err := os.MkdirTemp("", "shingle-"+kind) //nolint:usetesting // It outlives the test, and another user may own it.
	if err != nil {
		t.Fatal(err)
	}
	s := &DatabaseServer{Port: FreePort(t), kind: kind, dir: dir}
	defer func() {
		if s.process == nil {
			s.remove()
		}
	}()
	if err := giveToServerUser(dir); err != nil {
		t.Fatal(err)
	}
	setUp := map[string]func(testing.TB) []string{"postgres": s.setUpPostgres, "mysql": s.setUpMariaDB}[kind]
	if output, err := s.prepare(setUp(t)).CombinedOutput(); err != nil {
		t.Fatalf("setting up %s: %v\n%s", kind, err, output)
	}
	s.Start(t)
	return s
}

func (s *DatabaseServer) prepare(command []string) *exec.Cmd {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.SysProcAttr = s.dir, serverAttributes()
	return cmd
}

// Start starts a stopped server on its old port and data, and waits until it answers.
func (s *DatabaseServer) Start(t testing.TB) {
	t.Helper()
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	cmd := s.prepare(s.command)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan error, 1)
	s.process, s.exited = cmd.Process, exited
	go func() { exited <- cmd.Wait() }()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err = s.administer("SELECT 1"); err == nil {
			return
		}
		if len(exited) > 0 || time.Now().After(deadline) {
			s.Stop()
			output, _ := os.ReadFile(log.Name())
			t.Fatalf("%s did not start: %v\n%s", s.kind, err, output)
		}
	}
}

// RestartWith starts the server again, with more options on its command line.
func (s *DatabaseServer) RestartWith(t testing.TB, options ...string) {
	t.Helper()
	s.Stop()
	s.command = append(s.command, options...)
	s.Start(t)
}

// WriteFile makes a private file that the server can read, and returns its path.
func (s *DatabaseServer) WriteFile(t testing.TB, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(s.dir, name)
	if err := errors.Join(os.WriteFile(path, content, 0o600), giveToServerUser(path)); err != nil {
		t.Fatal(err)
	}
	return path
}

// Stop ends the server and its connections. The data stays.
func (s *DatabaseServer) Stop() {
	if s.process != nil {
		_ = s.process.Signal(s.stopSignal)
		<-s.exited //nolint:errcheck // It was told to stop, so any status will do.
		s.process = nil
	}
}

func (s *DatabaseServer) remove() {
	s.Stop()
	_ = os.RemoveAll(s.dir)
}

func (s *DatabaseServer) administer(statement string) error {
	_, dsn := s.dsn(s.kind) // Each server comes with a database that is named after its kind.
	db, err := sql.Open(s.driver, dsn)
	if err != nil {
		return err
	}
	_, err = db.Exec(statement)
	return errors.Join(err, db.Close())
}

// NewDatabase creates an empty database.
func (s *DatabaseServer) NewDatabase(t testing.TB) *Database {
	t.Helper()
	s.created++
	name := fmt.Sprintf("test%d", s.created)
	if err := s.administer("CREATE DATABASE " + name); err != nil {
		t.Fatal(err)
	}
	reader, writer := s.dsn(name)
	return openDatabase(t, s.kind, reader, s.driver, writer)
}
