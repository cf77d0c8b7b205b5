package testenv

import (
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy is a TCP proxy in front of a test server. It counts round trips and bytes, and can delay or drop traffic.
type Proxy struct {
	// Deaf drops what clients send, as a dead network would.
	Deaf atomic.Bool

	delay    atomic.Int64
	replacer atomic.Pointer[strings.Replacer]
	// trips counts the times that a client sent data after the server had sent some.
	trips    atomic.Int64
	received atomic.Int64
}

var loopbackAddress = regexp.MustCompile(`127\.0\.0\.1:[0-9]+`)

// StartProxy returns a Proxy to the server of a URL or DSN, and the same text with the Proxy's address.
func StartProxy(t testing.TB, address string) (*Proxy, string) {
	t.Helper()
	target := loopbackAddress.FindString(address)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &Proxy{}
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
	return r, strings.Replace(address, target, listener.Addr().String(), 1)
}

// Delay makes each later round trip take this much longer, at least.
func (r *Proxy) Delay(delay time.Duration) { r.delay.Store(int64(delay)) }

// Replace rewrites what both sides send from here on, given pairs of old and new text. Each pair must be of one length.
func (r *Proxy) Replace(pairs ...string) { r.replacer.Store(strings.NewReplacer(pairs...)) }

// During returns the round trips and the server's bytes of an action. A connection's first trip is not counted.
func (r *Proxy) During(action func()) (trips, received int64) {
	trips, received = r.trips.Load(), r.received.Load()
	action()
	return r.trips.Load() - trips, r.received.Load() - received
}

func (r *Proxy) serve(client net.Conn, target string) {
	server, err := net.Dial("tcp", target)
	if err != nil {
		_ = client.Close()
		return
	}
	var answered atomic.Bool
	var both sync.WaitGroup
	both.Go(func() {
		r.pass(client, server, func(int) bool {
			if answered.Swap(false) {
				r.trips.Add(1)
				time.Sleep(time.Duration(r.delay.Load()))
			}
			return !r.Deaf.Load()
		})
	})
	r.pass(server, client, func(bytes int) bool {
		answered.Store(true)
		r.received.Add(int64(bytes))
		return true
	})
	both.Wait()
}

func (r *Proxy) pass(from, to net.Conn, admit func(bytes int) bool) {
	defer func() { _, _ = from.Close(), to.Close() }()
	buffer := make([]byte, 1<<16)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		if replacer := r.replacer.Load(); replacer != nil {
			copy(buffer, replacer.Replace(string(buffer[:n])))
		}
		if admit(n) {
			if _, err := to.Write(buffer[:n]); err != nil {
				return
			}
		}
	}
}
