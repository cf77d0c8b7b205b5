package admission

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// A gate's times are shares of the timeout, so that it has no settings of its own.
const (
	// longestWait is the predicted wait at which a source counts as overloaded. The rest of the timeout allows for error.
	longestWait = 2.0 / 3
	// overloadedWait is how long a request should queue at an overloaded source: enough that the source is never idle.
	overloadedWait = 1.0 / 8
	// recoveryTime is how long a gate must refuse nothing for the overload to be over.
	recoveryTime = 1.0 / 10
	// probeInterval is the longest that a source goes without a new call, which shows whether it has recovered.
	probeInterval = 1.0 / 5
)

const (
	// minCalls is how many calls a source may always have.
	minCalls = 2
	// maxRounds keeps one request that walks a deep hierarchy from spoiling the mean.
	maxRounds = 8
)

// Gate decides which requests may add to the work of one source.
//
// It admits every request until one could not be answered in time, so a burst that fits is never refused. From then on the source
// is overloaded, and the gate admits only enough to keep it busy, so that those requests get their answers soon.
type Gate struct {
	name     string
	bit      uint64
	refusals atomic.Uint64

	mutex sync.Mutex
	meter
	rounds      float64 // the mean, of a request that it admitted
	lastCounted time.Time
	lastRefusal time.Time
}

// Fetch calls the gate's source, or a snapshot of it, and measures that call. A nil Gate only calls it.
func (g *Gate) Fetch(ctx context.Context, source facts.Source, query *facts.Query) (_ []*facts.Entity, err error) {
	if g != nil {
		started := g.beginCall(len(query.Needs))
		defer func() { g.endCall(started, err) }()
	}
	return adapt.Fetch(ctx, source, query)
}

func (g *Gate) beginCall(needs int) call {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	now := time.Now()
	if g.running.calls == 0 && !g.overloaded(now) {
		g.restart(now)
	}
	return g.begin(now, needs)
}

func (g *Gate) endCall(c call, err error) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	now := time.Now()
	g.end(now, c, err, g.overloaded(now))
}

// overloaded waits longer for a slow source, which frees room for many requests at long intervals.
func (g *Gate) overloaded(now time.Time) bool {
	return now.Sub(g.lastRefusal) < min(g.share(recoveryTime)+time.Duration(2*g.rounds*float64(g.usual)), g.timeout)
}

func (g *Gate) admit() bool {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	switch now := time.Now(); {
	case g.running.calls < minCalls:
	case g.overloaded(now) && g.running.needs < g.limit():
	case !g.overloaded(now) && !g.tooLate(now):
	case g.stalled && now.Sub(g.lastBegun) >= g.share(probeInterval):
		g.lastBegun = now
	default:
		g.lastRefusal = now
		return false
	}
	return true
}

// tooLate reports whether a request that starts now would wait for longer than longestWait.
func (g *Gate) tooLate(now time.Time) bool {
	// The rate says little about calls that have only just begun: the source may have workers to spare for them.
	if !g.backedUp || g.meanAge(now) < g.share(shortestInterval) {
		return false
	}
	seconds, rate := g.share(longestWait).Seconds()/g.rounds, g.expectedRate()
	// Some sources take as long for one entity as for a thousand. So a few large calls are no backlog.
	return g.running.needs > rate.needs*seconds && g.running.calls > rate.calls*seconds/4
}

// limit returns how many needs an overloaded source should have. It lets a call take at least twice its usual time,
// so the limit grows for as long as the source keeps up. The spread allows for calls that are slow only because they are large.
func (g *Gate) limit() float64 {
	usual, wait := g.usual.Seconds(), g.share(overloadedWait).Seconds()/g.rounds
	seconds := usual + max(usual, wait) + min(g.spread.Seconds(), wait)
	return g.stuck + g.rate().needs*min(seconds, g.share(longestWait).Seconds()/g.rounds)
}

func (g *Gate) refuse(cause string) error {
	g.refusals.Add(1)
	return fmt.Errorf("source %q is %w: %s; try again", g.name, ErrOverloaded, cause)
}

// countRounds adds a request to the mean. One that is not final counts only if it raises the mean, which cannot wait for it to end.
func (g *Gate) countRounds(rounds int, final bool) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	sample := float64(min(rounds, maxRounds))
	if !final && sample <= g.rounds {
		return
	}
	// The rarer the samples, the more each one counts.
	now := time.Now()
	weight := min(max(now.Sub(g.lastCounted).Seconds()/g.share(recoveryTime).Seconds(), 1.0/16), 1)
	g.rounds, g.lastCounted = g.rounds+(sample-g.rounds)*weight, now
}

func (g *Gate) behind() bool {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	now := time.Now()
	return g.overloaded(now) || g.running.calls > 0 && (g.backedUp || g.slow(g.meanAge(now)))
}

func (g *Gate) maxBatch(interval time.Duration) (needs int, limited bool) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return int(math.Ceil(g.rate().needs * interval.Seconds())), g.overloaded(time.Now())
}
