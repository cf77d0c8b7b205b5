package entitylog

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

const (
	pollInterval = 200 * time.Millisecond
	fastPoll     = 50 * time.Millisecond // while a server is expected back
	fastPollFor  = 30 * time.Second
	answerGrace  = 500 * time.Millisecond // for a server to answer, before it is taken to be down
	maxSilence   = 3 * time.Second        // after which a server may have fallen behind the others
)

// uptimes records for how long each server of the stream's cluster is known to have run. It is safe for concurrent use.
type uptimes struct {
	starts  chan struct{} // signals that a server's present process is heard for the first time
	pollNow chan struct{}

	mu   sync.Mutex
	runs map[string]run // by the server's name
}

// run is what is known of one server's present process.
type run struct {
	id        string
	restarted bool      // an earlier process of this server was heard
	from, to  time.Time // it ran at least between these
	steady    time.Time // since then it has never been silent for maxSilence
	heard     time.Time
}

func newUptimes() *uptimes {
	return &uptimes{starts: make(chan struct{}, 1), pollNow: make(chan struct{}, 1), runs: map[string]run{}}
}

// pollServers keeps the session's uptimes until the context ends.
func (s *session) pollServers(ctx context.Context, cluster string) {
	for ctx.Err() == nil {
		if sleep(ctx, time.Until(s.nextPoll)); ctx.Err() != nil {
			return
		}
		err := s.conn.PollServers(ctx, cluster, s.uptimes.pause, func(server bus.Server, asked time.Time) {
			s.uptimes.record(server, asked, time.Now())
		})
		if ctx.Err() == nil {
			s.log.Warn("cannot tell which NATS servers have restarted, so each reconnection will drop the caches", "error", err)
			s.nextPoll = time.Now().Add(time.Hour) // The server logs each denial.
		}
	}
}

// pause waits until the servers should be asked again. One that is back must be heard before the next one stops.
func (u *uptimes) pause(ctx context.Context) {
	interval := pollInterval
	u.mu.Lock()
	for _, r := range u.runs {
		if silence := time.Since(r.heard); silence > 2*pollInterval && silence < fastPollFor {
			interval = fastPoll
		}
	}
	u.mu.Unlock()
	select {
	case <-time.After(interval):
	case <-u.pollNow:
	case <-ctx.Done():
	}
}

func (u *uptimes) record(server bus.Server, asked, now time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	r, known := u.runs[server.Name]
	if r.id != server.ID {
		r = run{id: server.ID, restarted: known, from: now}
		signal(u.starts)
	}
	if now.Sub(r.heard) > maxSilence {
		r.steady = now
	}
	r.to, r.heard = asked, now
	u.runs[server.Name] = r
}

// anyKnown is false if the servers cannot be asked, as from behind a leaf node.
func (u *uptimes) anyKnown() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.runs) > 0
}

// restarted returns how many of the servers have come back from a restart since a moment.
func (u *uptimes) restarted(since time.Time, names ...string) (n int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, name := range names {
		if r := u.runs[name]; r.restarted && r.from.After(since) {
			n++
		}
	}
	return n
}

// count returns how many of the servers are known to have run without a break between two moments,
// and how many more will be if they answer.
//
// A server that restarted may have come back with old data. It can then elect a leader that had fallen behind, and events
// that it acknowledged are lost although the others never stopped. So after a restart, only those count that kept answering.
func (u *uptimes) count(names []string, from, to time.Time) (ran, silent int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	anyStarted := slices.ContainsFunc(names, func(name string) bool { return u.runs[name].from.After(from) })
	for _, name := range names {
		switch r, known := u.runs[name]; {
		case !known || r.from.After(from) || anyStarted && r.steady.After(from):
		case r.to.Before(to):
			silent++
		default:
			ran++
		}
	}
	return ran, silent
}

// awaitMajority returns nil if more than half of a stream's replicas ran without a break from a moment until now.
// It returns errRestarted if that can no longer be shown. The names are those of the servers that may count.
func (u *uptimes) awaitMajority(ctx context.Context, names []string, replicas int, from time.Time) error {
	now := time.Now()
	for signal(u.pollNow); ctx.Err() == nil; sleep(ctx, 5*time.Millisecond) {
		switch ran, silent := u.count(names, from, now); {
		case ran+silent <= replicas/2:
			return fmt.Errorf("%w: only %d of its %d servers are known to have kept running", errRestarted, ran+silent, replicas)
		case ran > replicas/2 && (silent == 0 || time.Since(now) > answerGrace):
			return nil
		}
	}
	return fmt.Errorf("%w: too few of its servers say whether they have restarted", errUnproven)
}
