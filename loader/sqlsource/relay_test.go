package sqlsource_test

import (
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// relay stands between a source and its test server, and counts what passes.
type relay struct {
	// trips counts the times that a client spoke after the server had.
	trips atomic.Int64
	// received counts the server's bytes.
	received atomic.Int64
	// deaf drops what clients send, as a dead network would.
	deaf atomic.Bool
}

var loopbackAddress = regexp.MustCompile(`127\.0\.0\.1:[0-9]+`)

// startRelay returns a relay to the server of a DSN, and the DSN that goes through it.
func startRelay(t testing.TB, dsn string) (*relay, string) {
	t.Helper()
	target := loopbackAddress.FindString(dsn)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	r := &relay{}
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { r.serve(client, target) })
		}
	})
	return r, strings.Replace(dsn, target, listener.Addr().String(), 1)
}

func (r *relay) serve(client net.Conn, target string) {
	server, err := net.Dial("tcp", target)
	if err != nil {
		_ = client.Close()
		return
	}
	var answered atomic.Bool
	var both sync.WaitGroup
	both.Go(func() {
		pass(client, server, func(int) bool {
			if answered.Swap(false) {
				r.trips.Add(1)
			}
			return !r.deaf.Load()
		})
	})
	pass(server, client, func(bytes int) bool {
		answered.Store(true)
		r.received.Add(int64(bytes))
		return true
	})
	both.Wait()
}

func pass(from, to net.Conn, admit func(bytes int) bool) {
	defer func() { _, _ = from.Close(), to.Close() }()
	buffer := make([]byte, 1<<16)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		if admit(n) {
			if _, err := to.Write(buffer[:n]); err != nil {
				return
			}
		}
	}
}

// during returns the round trips and the server's bytes of an action.
func (r *relay) during(action func()) (trips, received int64) {
	trips, received = r.trips.Load(), r.received.Load()
	action()
	return r.trips.Load() - trips, r.received.Load() - received
}
