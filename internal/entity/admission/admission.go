// Package admission refuses the requests that a source could not answer in time, so that its work goes to those that it can.
//
// The server calls Control.Enter for each request (request.go). Before a request asks a source for anything, the cache or
// the router calls Admit, which asks the source's Gate (gate.go). A Gate admits a request once, for all its rounds.
// It judges by the calls that the router reports to it (meter.go). Nothing here queues: a request goes on or fails at once.
package admission

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// ErrOverloaded marks the refusal of work that could not be done in time. The caller may try again later.
var ErrOverloaded = errors.New("overloaded")

// Control holds the gates and the counts of requests of one gateway.
type Control struct {
	timeout       time.Duration
	maxConcurrent int64

	// checks and lists count the requests that have not had to wait for a source.
	checks, lists atomic.Int64

	mutex   sync.Mutex
	waiting map[group]*atomic.Int64
	gates   []*Gate
}

// group is a kind of request that has maxConcurrent places to itself. So those that are slow cannot keep the others out.
type group struct {
	list    bool
	sources uint64 // the bits of the gates that its latest round needed
}

// New returns a Control for requests that may load for as long as the timeout.
func New(timeout time.Duration, maxConcurrent int) *Control {
	return &Control{timeout: timeout, maxConcurrent: int64(maxConcurrent), waiting: map[group]*atomic.Int64{}}
}

// timed is a source that gives up on a call after some time.
type timed interface{ Timeout() time.Duration }

// NewGate returns the gate for a source. The 64th source and all later ones share their places.
func (c *Control) NewGate(name string, source facts.Source) *Gate {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	g := &Gate{name: name, bit: 1 << min(len(c.gates), 63), rounds: 1, meter: meter{timeout: c.timeout}}
	if own, has := source.(timed); has {
		g.timeout = min(g.timeout, own.Timeout())
	}
	c.gates = append(c.gates, g)
	return g
}

// InProgress counts the requests that have entered and not left.
func (c *Control) InProgress() int64 {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	count := c.checks.Load() + c.lists.Load()
	for _, waiting := range c.waiting {
		count += waiting.Load()
	}
	return count
}

// Status describes the gate of one source.
type Status struct {
	Source     string
	Overloaded bool
	Refusals   uint64
}

// Status describes each gate.
func (c *Control) Status() []Status {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	all := make([]Status, len(c.gates))
	for i, g := range c.gates {
		g.mutex.Lock()
		all[i] = Status{g.name, g.overloaded(time.Now()), g.refusals.Load()}
		g.mutex.Unlock()
	}
	return all
}

func (c *Control) countOf(key group) *atomic.Int64 {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.waiting[key] == nil {
		c.waiting[key] = new(atomic.Int64)
	}
	return c.waiting[key]
}

// gated is a source that has a Gate.
type gated interface{ Gate() *Gate }

// gateOf returns nil if the type's source has no gate, as in a program that embeds the engine.
func gateOf(source facts.Source, name types.EntityType) *Gate {
	if found, is := facts.Find[gated](source, name); is {
		return found.Gate()
	}
	return nil
}

// Behind reports whether the source of a type has more work than it keeps up with. Loads that no request waits for should then be left out.
func Behind(source facts.Source, name types.EntityType) bool {
	g := gateOf(source, name)
	return g != nil && g.behind()
}

// MaxBatch returns how many needs one call should hold at most, if calls start at the given interval.
// An overloaded source frees room for many requests at a time. In one call they would keep only one of its workers busy.
func MaxBatch(source facts.Source, name types.EntityType, interval time.Duration) (needs int, limited bool) {
	if g := gateOf(source, name); g != nil {
		return g.maxBatch(interval)
	}
	return 0, false
}
