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

	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	// fullBatch is the number of needs at which a batch starts even though its queue is at the limit of concurrency.
	fullBatch = 256
	// defaultQueueTime is the longest that a batch waits to start, so that a few hung calls do not block all others.
	defaultQueueTime = 25 * time.Millisecond
)

var (
	errClosed    = errors.New("the cache is closed")
	errAbandoned = errors.New("the request that the call was for has left")
	errExited    = errors.New("the loader ended its goroutine")
)

// scheduler runs the calls of the source. A call starts at once if its queue has fewer than `concurrency` running.
// Otherwise the needs are added to the queue's next batch, which starts when a running call ends.
type scheduler struct {
	cache       *Cache
	concurrency int
	timeout     time.Duration
	errTimeout  error
	queueTime   time.Duration

	mutex   sync.Mutex
	closed  bool
	queues  map[queueKey]*queue
	sources sourceBits

	misses, calls, failures, joined atomic.Uint64
}

// batch is one call of the source, with the needs of one or more requests.
type batch struct {
	queue  *queue
	parent context.Context // the context of the first request, which carries its trace

	// The scheduler's mutex guards these. The needs and the stamp do not change once the batch has started.
	needs       []facts.Need
	index       map[types.EntityUID]int // into needs
	waiterCount int                     // requests that wait for it
	startTimer  *time.Timer
	stamp       ledger.Stamp
	cancel      context.CancelCauseFunc // nil until it starts
	ended       bool
	// inline says that the first request makes the call on its own goroutine, and that the call ends if that request leaves.
	// Handing a call to another goroutine and back takes a tenth of a cold check.
	inline bool

	done  chan struct{}
	found map[types.EntityUID]*facts.Entity
	err   error
}

func newScheduler(c *Cache, options Options) *scheduler {
	return &scheduler{
		cache: c, concurrency: options.Concurrency, timeout: options.LoadTimeout, queueTime: defaultQueueTime,
		errTimeout: fmt.Errorf("the source did not answer within %v: %w", options.LoadTimeout, context.DeadlineExceeded),
		queues:     map[queueKey]*queue{},
	}
}

func newBatch(ctx context.Context, queue *queue) *batch {
	return &batch{queue: queue, parent: ctx, index: map[types.EntityUID]int{}, done: make(chan struct{})}
}

// add puts a need into the batch. It clones the id, so that a cache entry does not pin the request body.
func (b *batch) add(need facts.Need) {
	if at, listed := b.index[need.UID]; listed {
		b.needs[at].Parts = facts.Union(b.needs[at].Parts, need.Parts)
		return
	}
	need.UID.ID = types.String(strings.Clone(string(need.UID.ID)))
	b.index[need.UID] = len(b.needs)
	b.needs = append(b.needs, need)
}

// isFull reports whether a batch should start without waiting for more needs.
func (s *scheduler) isFull(b *batch) bool {
	most, limited := admission.MaxBatch(s.cache.source, b.needs[0].UID.Type, s.queueTime)
	return len(b.needs) >= fullBatch || limited && len(b.needs) >= most
}

// start stamps the batch and lets other requests join it. It returns the function that calls the source.
// The caller holds the mutex.
func (s *scheduler) start(b *batch) (call func()) {
	b.queue.dequeue(b)
	b.queue.running[b] = struct{}{}
	for _, need := range b.needs {
		b.queue.loading[need.UID] = b
	}
	b.stamp = s.cache.ledger.Stamp()
	s.calls.Add(1)
	parent, run := b.parent, s.callInline
	if !b.inline {
		parent, run = context.WithoutCancel(parent), s.call
	}
	ctx, cancel := context.WithCancelCause(parent)
	b.cancel = cancel
	return func() { run(ctx, b) }
}

// withStack grows a new goroutine's stack before it runs the call. Growing an empty stack is cheap,
// whereas a stack that grows in steps deep inside a database driver is copied several times.
func withStack(call func()) {
	growStack(0)
	call()
}

//go:noinline
func growStack(at int) byte {
	var room [12 << 10]byte
	return room[at]
}

func (s *scheduler) call(ctx context.Context, b *batch) {
	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, s.errTimeout)
	defer cancel()
	// End the batch at the deadline even if the loader ignores its context, so that it blocks neither requests nor the queue.
	stop := context.AfterFunc(ctx, func() { s.finish(b, nil, context.Cause(ctx)) })
	var found map[types.EntityUID]*facts.Entity
	err := errExited
	defer func() {
		if stop() {
			s.finish(b, found, err)
		}
	}()
	found, err = s.cache.read(ctx, b.query(), b.stamp)
}

func (s *scheduler) callInline(ctx context.Context, b *batch) {
	if deadline, has := ctx.Deadline(); !has || time.Until(deadline) > s.timeout {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, s.timeout, s.errTimeout)
		defer cancel()
	}
	found, err := s.cache.read(ctx, b.query(), b.stamp)
	switch {
	case err == nil:
	case b.parent.Err() != nil:
		err = errAbandoned
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	}
	s.finish(b, found, err)
}

func (b *batch) query() *facts.Query {
	return &facts.Query{Schema: b.queue.schema, Needs: b.needs, Strict: b.queue.strict, ForCache: true}
}

func (s *scheduler) finish(b *batch, found map[types.EntityUID]*facts.Entity, err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err != nil && !b.ended && !errors.Is(err, errAbandoned) {
		s.failures.Add(1)
	}
	s.end(b, found, err)
}

// end hands the result to the batch's waiters, and starts the next batch if there is room. The caller holds the mutex.
func (s *scheduler) end(b *batch, found map[types.EntityUID]*facts.Entity, err error) {
	if b.ended {
		return
	}
	b.ended, b.found, b.err = true, found, err
	if b.cancel != nil {
		b.cancel(err)
	}
	close(b.done)

	queue := b.queue
	queue.dequeue(b)
	delete(queue.running, b)
	for _, need := range b.needs {
		if queue.loading[need.UID] == b {
			delete(queue.loading, need.UID)
		}
	}
	switch {
	case queue.next != nil && len(queue.running) < s.concurrency:
		go withStack(s.start(queue.next))
	case queue.next == nil && len(queue.running) == 0:
		delete(s.queues, queue.queueKey)
	}
}

// enqueue makes b the next batch of its queue, and starts it after queueTime at the latest. The caller holds the mutex.
func (s *scheduler) enqueue(b *batch) {
	b.queue.next = b
	b.startTimer = time.AfterFunc(s.queueTime, func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if b.queue.next == b {
			go withStack(s.start(b))
		}
	})
}

// leave withdraws a request from its batches. A batch that nobody waits for is cancelled,
// so that no later request joins a hung call.
func (s *scheduler) leave(waiters []waiter) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, waiter := range waiters {
		if waiter.batch.waiterCount--; waiter.batch.waiterCount == 0 {
			s.end(waiter.batch, nil, errAbandoned)
		}
	}
}

func (s *scheduler) close() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.closed = true
	for _, queue := range s.queues {
		if queue.next != nil {
			s.end(queue.next, nil, errClosed)
		}
		for b := range queue.running {
			s.end(b, nil, errClosed)
		}
	}
}
