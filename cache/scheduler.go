package cache

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	// fullBatch is the number of needs at which a batch starts without waiting for its turn.
	fullBatch = 256
	// longestQueue is how long a batch waits for its turn, so that a few hung calls do not hold up all others.
	longestQueue = 25 * time.Millisecond
)

var (
	errClosed    = errors.New("the cache is closed")
	errAbandoned = errors.New("every request has left")
	errExited    = errors.New("the loader ended its goroutine")
)

// flights runs the calls of the source. A call starts at once while its lane has room;
// otherwise needs gather in the lane's next batch, which starts when a call ends.
type flights struct {
	cache       *Cache
	concurrency int
	timeout     time.Duration
	errTimeout  error
	queueTime   time.Duration

	mutex   sync.Mutex
	closed  bool
	lanes   map[laneKey]*lane
	sources sourceBits

	calls, failures, joined atomic.Uint64
}

// flight is one call of the source.
type flight struct {
	lane   *lane
	parent context.Context // of the first request, for its trace

	// These are guarded by the mutex. The needs and the stamp are fixed from the start on.
	needs   []facts.Need
	index   map[types.EntityUID]int // into needs
	riders  int                     // requests that wait for it
	queued  *time.Timer
	stamp   ledger.Stamp
	cancel  context.CancelCauseFunc // nil until it starts
	isEnded bool

	done  chan struct{}
	found map[types.EntityUID]*facts.Entity
	err   error
}

func newFlights(c *Cache, options Options) *flights {
	return &flights{
		cache: c, concurrency: options.Concurrency, timeout: options.LoadTimeout, queueTime: longestQueue,
		errTimeout: fmt.Errorf("the source did not answer within %v: %w", options.LoadTimeout, context.DeadlineExceeded),
		lanes:      map[laneKey]*lane{},
	}
}

func newFlight(ctx context.Context, lane *lane) *flight {
	return &flight{lane: lane, parent: ctx, index: map[types.EntityUID]int{}, done: make(chan struct{})}
}

// add copies the need, since the flight may outlive the request, and an entry the text that the id is a part of.
func (f *flight) add(need facts.Need) {
	if at, listed := f.index[need.UID]; listed {
		f.needs[at].Parts.Add(need.Parts)
		return
	}
	need.UID.ID = types.String(strings.Clone(string(need.UID.ID)))
	f.index[need.UID] = len(f.needs)
	f.needs = append(f.needs, facts.Need{UID: need.UID, Parts: facts.Union(need.Parts)})
}

// start opens the flight to joiners, and returns the function that makes the call. It needs the mutex.
func (fs *flights) start(f *flight) (call func()) {
	f.lane.dequeue(f)
	f.lane.running[f] = struct{}{}
	for _, need := range f.needs {
		f.lane.loading[need.UID] = f
	}
	f.stamp = fs.cache.ledger.Stamp()
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(f.parent))
	f.cancel = cancel
	fs.calls.Add(1)
	return func() { fs.call(ctx, f) }
}

// withStack grows a new goroutine's stack while that is empty. Grown step by step deep in a driver, it is copied several times.
func withStack(call func()) {
	growStack(0)
	call()
}

//go:noinline
func growStack(at int) byte {
	var room [12 << 10]byte
	return room[at]
}

func (fs *flights) call(ctx context.Context, f *flight) {
	ctx, cancel := context.WithTimeoutCause(ctx, fs.timeout, fs.errTimeout)
	defer cancel()
	// A loader that ignores its context must hold neither the requests nor the lane.
	stop := context.AfterFunc(ctx, func() { fs.finish(f, nil, context.Cause(ctx)) })
	var found map[types.EntityUID]*facts.Entity
	err := errExited
	defer func() {
		if stop() {
			fs.finish(f, found, err)
		}
	}()
	query := &facts.Query{Schema: f.lane.schema, Needs: f.needs, Strict: f.lane.strict, ForCache: true}
	found, err = fs.cache.read(ctx, query, f.stamp)
}

func (fs *flights) finish(f *flight, found map[types.EntityUID]*facts.Entity, err error) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	if err != nil && !f.isEnded {
		fs.failures.Add(1)
	}
	fs.end(f, found, err)
}

// end answers the flight's riders and gives its place to the next batch. It needs the mutex.
func (fs *flights) end(f *flight, found map[types.EntityUID]*facts.Entity, err error) {
	if f.isEnded {
		return
	}
	f.isEnded, f.found, f.err = true, found, err
	if f.cancel != nil {
		f.cancel(err)
	}
	close(f.done)

	lane := f.lane
	lane.dequeue(f)
	delete(lane.running, f)
	for _, need := range f.needs {
		if lane.loading[need.UID] == f {
			delete(lane.loading, need.UID)
		}
	}
	switch {
	case lane.next != nil && len(lane.running) < fs.concurrency:
		go withStack(fs.start(lane.next))
	case lane.next == nil && len(lane.running) == 0:
		delete(fs.lanes, lane.laneKey)
	}
}

// enqueue makes the flight the lane's next batch. It needs the mutex.
func (fs *flights) enqueue(f *flight) {
	f.lane.next = f
	f.queued = time.AfterFunc(fs.queueTime, func() {
		fs.mutex.Lock()
		defer fs.mutex.Unlock()
		if f.lane.next == f {
			go withStack(fs.start(f))
		}
	})
}

// leave gives up a request's places. A flight that nobody waits for ends, so that no later request joins a hung call.
func (fs *flights) leave(seats []seat) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	for _, seat := range seats {
		if seat.flight.riders--; seat.flight.riders == 0 {
			fs.end(seat.flight, nil, errAbandoned)
		}
	}
}

func (fs *flights) close() {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	fs.closed = true
	for _, lane := range fs.lanes {
		if lane.next != nil {
			fs.end(lane.next, nil, errClosed)
		}
		for f := range lane.running {
			fs.end(f, nil, errClosed)
		}
	}
}
