package testenv

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// Redis is a Redis server on a loopback port, which ends with the test. It writes its data to disk only on Save.
type Redis struct {
	process
	Addr string
	URL  string

	port     int
	dir      string
	command  []string
	password string
	tls      *tls.Config
}

// StartRedis starts a server. The arguments go to redis-server.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	r := newRedis(t)
	r.command = append(r.command, args...)
	r.Start(t)
	return r
}

func newRedis(t testing.TB) *Redis {
	t.Helper()
	program := Program(t, "redis-server", "install Redis (Debian: redis-server)")
	dir, err := os.MkdirTemp("", "shingle-redis") //nolint:usetesting // Another user may own it.
	if err != nil {
		t.Fatal(err)
	}
	r := &Redis{port: FreePort(t), dir: dir}
	t.Cleanup(func() {
		r.Kill()
		_ = os.RemoveAll(dir)
	})
	if err := giveToServerUser(dir); err != nil {
		t.Fatal(err)
	}
	r.Addr = "127.0.0.1:" + strconv.Itoa(r.port)
	r.URL = "redis://" + r.Addr
	config := r.write(t, "redis.conf", fmt.Appendf(nil, "bind 127.0.0.1\nport %d\nlogfile log\nsave \"\"\n", r.port))
	r.command = []string{program, config}
	return r
}

func (r *Redis) write(t testing.TB, name string, data []byte) (path string) {
	t.Helper()
	path = filepath.Join(r.dir, name)
	if err := errors.Join(os.WriteFile(path, data, 0o600), giveToServerUser(path)); err != nil {
		t.Fatal(err)
	}
	return path
}

// Start starts a killed server on its old port, with the data of the last Save, and waits until it answers.
func (r *Redis) Start(t testing.TB) {
	t.Helper()
	r.launch(t, r.dir, serverAttributes(), r.command...)
	r.await(t, "start", func(client *redis.Client) error {
		conn, err := net.Dial("tcp", r.Addr) // go-redis would log each refusal.
		if err != nil {
			return err
		}
		_ = conn.Close()
		return client.Ping(context.Background()).Err()
	})
}

func (r *Redis) await(t testing.TB, what string, check func(*redis.Client) error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		client := r.Client()
		err := check(client)
		_ = client.Close()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			log, _ := os.ReadFile(filepath.Join(r.dir, "log"))
			t.Fatalf("Redis did not %s: %v\n%s", what, err, log)
		}
	}
}

// Client returns a new client of this one server, which the caller closes.
func (r *Redis) Client() *redis.Client {
	return redis.NewClient(&redis.Options{Addr: r.Addr, Password: r.password, TLSConfig: r.tls, MaxRetries: -1, DialerRetries: 1})
}

// Do runs a command, and ends the test if it fails.
func (r *Redis) Do(t testing.TB, command ...any) *redis.Cmd {
	t.Helper()
	client := r.Client()
	defer func() { _ = client.Close() }()
	reply := client.Do(context.Background(), command...)
	if reply.Err() != nil {
		t.Fatalf("Redis: %v: %v", command[0], reply.Err())
	}
	return reply
}

// Save writes the data that later Starts go back to.
func (r *Redis) Save(t testing.TB) {
	t.Helper()
	r.Do(t, "SAVE")
}

// Wipe deletes every key of the running server.
func (r *Redis) Wipe(t testing.TB) {
	t.Helper()
	r.Do(t, "FLUSHALL")
}
