package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

const connections = 32

// endpoint is a route of a server. Its requests are formatted without net/http's client, to leave more of the processor to the server.
type endpoint struct {
	process
	method, path string
	appendBody   func(dst []byte, p *pair) []byte
	// allow and deny are texts by which to tell the two decisions in an answer. They are empty if the route decides nothing.
	allow, deny string
}

// connect returns a checker with one connection of its own.
func (e endpoint) connect(t testing.TB) checker {
	t.Helper()
	conn := must(net.Dial("tcp", e.address))(t)
	t.Cleanup(func() { _ = conn.Close() })
	reader, allow, deny := bufio.NewReader(conn), []byte(e.allow), []byte(e.deny)
	head := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s\r\nContent-Type: application/json\r\nContent-Length: ", e.method, e.path, e.address)
	var request, body []byte
	var answer bytes.Buffer
	return checker{allows: func(p *pair) (bool, error) {
		body = e.appendBody(body[:0], p)
		request = fmt.Appendf(request[:0], "%s%d\r\n\r\n%s", head, len(body), body)
		if _, err := conn.Write(request); err != nil {
			return false, err
		}
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			return false, err
		}
		defer func() { _ = response.Body.Close() }()
		answer.Reset()
		if _, err := answer.ReadFrom(response.Body); err != nil {
			return false, err
		}
		allowed, denied := bytes.Contains(answer.Bytes(), allow), bytes.Contains(answer.Bytes(), deny)
		if response.StatusCode != http.StatusOK || e.allow != "" && allowed == denied {
			return false, fmt.Errorf("%s: %.500s", response.Status, answer.Bytes())
		}
		return allowed, nil
	}}
}

// load keeps many connections to one endpoint busy. Each run starts at the pair where the last one stopped.
type load struct {
	name            string
	pairs           []pair
	checkers        []checker
	verifyDecisions bool
	next            atomic.Int64
}

func (e endpoint) load(t testing.TB, name string, pairs []pair) *load {
	t.Helper()
	l := &load{name: name, pairs: pairs, verifyDecisions: e.allow != ""}
	for range connections {
		l.checkers = append(l.checkers, e.connect(t))
	}
	return l
}

// run sends checks until more, which is given the number sent so far, returns false. It returns the time of each check.
func (l *load) run(t testing.TB, more func(asked int) bool) []time.Duration {
	t.Helper()
	var group errgroup.Group
	times := make([][]time.Duration, len(l.checkers))
	for i, c := range l.checkers {
		group.Go(func() error {
			for at := int(l.next.Add(1) - 1); more(at); at = int(l.next.Add(1) - 1) {
				p, start := &l.pairs[at%len(l.pairs)], time.Now()
				if allowed, err := c.allows(p); err != nil || l.verifyDecisions && allowed != p.allowed {
					return fmt.Errorf("user %d, document %d: got %v, want %v: %w", p.user, p.document, allowed, p.allowed, err)
				}
				times[i] = append(times[i], time.Since(start))
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatalf("%s: %v", l.name, err)
	}
	var all []time.Duration
	for _, some := range times {
		all = append(all, some...)
	}
	return all
}

// once asks each pair once.
func (l *load) once(t testing.TB) {
	t.Helper()
	l.run(t, func(asked int) bool { return asked < len(l.pairs) })
}

func (l *load) label() string { return l.name }

func (l *load) turn(t testing.TB, length time.Duration) (perSecond float64, times []time.Duration) {
	t.Helper()
	began, first := time.Now(), int(l.next.Load())
	times = l.run(t, func(asked int) bool { return asked == first || time.Since(began) < length })
	return float64(len(times)) / time.Since(began).Seconds(), times
}

// throughput is one load's row.
type throughput struct {
	Case, Name   string
	Distribution distribution
	PerSecond    float64
	Median, P99  time.Duration
	checks       int
}

// scenario is a load, and what else happens while it runs.
type scenario struct {
	load interface {
		label() string
		// turn runs the load once, and returns its rate and the time of each check.
		turn(t testing.TB, length time.Duration) (perSecond float64, times []time.Duration)
	}
	// background, if set, starts the other work and returns a function that stops it.
	background func() (stop func())
}

// compareLoads runs the scenarios in rotation, and adds a row for each with the median of its rates.
func (r *suite) compareLoads(t testing.TB, name string, s distribution, scenarios ...scenario) []throughput {
	t.Helper()
	r.progress("%s, %s", name, s)
	rates, times := make([][]float64, len(scenarios)), make([][]time.Duration, len(scenarios))
	for range r.turns {
		for i, b := range scenarios {
			stop := func() {}
			if b.background != nil {
				stop = b.background()
			}
			rate, took := b.load.turn(t, r.turnLength)
			rates[i], times[i] = append(rates[i], rate), append(times[i], took...)
			stop()
		}
	}
	rows := make([]throughput, len(scenarios))
	for i, b := range scenarios {
		rows[i] = throughput{name, b.load.label(), s, quantile(rates[i], 0.5), quantile(times[i], 0.5), quantile(times[i], 0.99), len(times[i])}
		r.progress("    %-40s %s a second", rows[i].Name, formatCount(rows[i].PerSecond))
	}
	r.Throughputs = append(r.Throughputs, rows...)
	return rows
}
