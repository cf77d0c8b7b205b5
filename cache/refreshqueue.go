package cache

import (
	"context"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

const (
	// gatherTime is how long refreshes wait for others to share their call.
	gatherTime = 15 * time.Millisecond
	// failurePause is how long a source gets no refresh after one has failed.
	failurePause = time.Second
	// maxRefreshBatch keeps a refresh from holding a connection for long.
	maxRefreshBatch = 128
	// maxOverdue bounds the slow calls that other refreshes may pass.
	maxOverdue = 3
	// maxQueuedRefreshes bounds a queue. Entries that find no room expire, and requests load them.
	maxQueuedRefreshes = 16384
)

// refreshQueue holds the refreshes for one source, which gets one call of them at a time unless that is overdue.
// It has a goroutine, and is deleted when it is empty. The refresher's mutex guards it.
type refreshQueue struct {
	queueKey
	name  types.EntityType            // one of the types that the source serves
	jobs  map[types.EntityUID]refresh // that wait
	order []types.EntityUID           // oldest first
}

func (r *refresher) enqueue(s *schema.Schema, strict bool, job refresh) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	key := queueKey{schema: s, strict: strict, sources: r.sources.bit(r.cache.source, job.UID.Type)}
	q := r.queues[key]
	if q == nil {
		q = &refreshQueue{queueKey: key, name: job.UID.Type, jobs: map[types.EntityUID]refresh{}}
		r.queues[key] = q
		go r.drain(q)
	}
	if _, queued := q.jobs[job.UID]; !queued && len(q.jobs) < maxQueuedRefreshes {
		q.jobs[job.UID], q.order = job, append(q.order, job.UID)
	}
}

// drain makes the queue's calls, one after another, whenever requests leave the source room.
func (r *refresher) drain(q *refreshQueue) {
	for pause := gatherTime; r.sleep(pause); {
		pause = gatherTime
		if r.cache.scheduler.busy(q.name) {
			continue
		}
		jobs, result := r.take(q), make(chan error, 1)
		go func() { result <- r.run(q, jobs) }()
		switch {
		case r.await(result) != nil:
			r.sleep(failurePause)
		case len(jobs) == maxRefreshBatch:
			pause = 0
		}
		if r.deleteIfEmpty(q) {
			return
		}
	}
}

// await returns the result of a call, or nil once that is overdue: the entries that wait behind it might expire.
func (r *refresher) await(result <-chan error) error {
	select {
	case err := <-result:
		return err
	case <-time.After(r.cache.memory.ttl / 10):
	}
	select {
	case err := <-result:
		return err
	case r.overdue <- struct{}{}:
		go func() {
			if err := <-result; err != nil {
				r.sleep(failurePause)
			}
			<-r.overdue
		}()
		return nil
	}
}

// sleep returns false if the cache is closed.
func (r *refresher) sleep(pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-r.ctx.Done():
	}
	return r.ctx.Err() == nil
}

func (r *refresher) take(q *refreshQueue) []refresh {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	jobs := make([]refresh, min(len(q.order), maxRefreshBatch))
	for i := range jobs {
		jobs[i] = q.jobs[q.order[i]]
		delete(q.jobs, q.order[i])
	}
	q.order = q.order[len(jobs):]
	return jobs
}

func (r *refresher) deleteIfEmpty(q *refreshQueue) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(q.jobs) == 0 {
		delete(r.queues, q.queueKey)
	}
	return len(q.jobs) == 0
}

// run refreshes from Redis what another gateway has refreshed already, and the rest from the source.
func (r *refresher) run(q *refreshQueue, jobs []refresh) error {
	query := &facts.Query{Schema: q.schema, Strict: q.strict, ForCache: true, Reload: true}
	wanted := func() bool {
		query.Needs = nil
		for _, job := range jobs {
			if r.stillWanted(q.schema, &job) {
				query.Needs = append(query.Needs, job.Need)
			}
		}
		return len(query.Needs) > 0
	}
	if redis := r.cache.redis; redis != nil && wanted() {
		redis.read(r.ctx, query, query.Needs)
	}
	if wanted() {
		if err := r.call(query); err != nil {
			r.failures.Add(1)
			return err
		}
		r.refreshed.Add(uint64(len(query.Needs)))
	}
	for _, job := range jobs {
		r.settle(q.schema, job)
	}
	return nil
}

// call asks the source. It returns at the deadline even if the loader ignores its context, or ends its goroutine.
func (r *refresher) call(query *facts.Query) error {
	ctx, cancel := context.WithTimeout(r.ctx, r.timeout)
	defer cancel()
	result := make(chan error, 1)
	go withStack(func() {
		_, err := r.cache.readAndStore(ctx, query, r.cache.ledger.Stamp(), forRefresh)
		result <- err
	})
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
