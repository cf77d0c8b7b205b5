package cache

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// joinRule says which running batches a request may wait for. A request begins with joinAny.
// If that leaves needs unanswered, it tries again with a stricter rule.
type joinRule int

const (
	// joinAny joins any batch that loads the entity, whatever the parts: most sources return more than was asked.
	joinAny joinRule = iota
	// joinCovering joins only a batch that asks for all the parts that the request needs.
	joinCovering
	// retryAlone follows a failed batch, where another request's entity may have caused the failure.
	// It joins only a batch that asks for nothing but this request's own needs.
	retryAlone
)

// waiter is one request waiting for one batch, with the needs that it expects from that batch.
type waiter struct {
	batch  *batch
	needs  []facts.Need
	joined bool // the batch was already running when the request came
}

// attempt is one try at loading a round's pending needs from the source.
type attempt struct {
	*round
	rule    joinRule
	tick    ledger.Tick // the ledger's Tick when the attempt began
	waiters []waiter
	cached  []*facts.Entity // entities that have entered memory since the round looked there
	inline  bool            // it has started an inline batch
}

// load answers the round's pending needs from the source.
func (s *scheduler) load(ctx context.Context, r *round) error {
	s.misses.Add(uint64(len(r.pending)))
	for rule := joinAny; len(r.pending) > 0; {
		a := &attempt{round: r, rule: rule, tick: s.cache.ledger.Tick()}
		call, err := s.joinOrStart(ctx, a)
		switch {
		case err != nil:
			s.leave(a.waiters)
			return err
		case call == nil:
		case a.inline || ctx.Done() == nil: // A request that cannot be cancelled needs no second goroutine either.
			call()
		default:
			go withStack(call)
		}
		if rule, err = s.await(ctx, a); err != nil {
			s.leave(a.waiters)
			return err
		}
	}
	return nil
}

// joinOrStart assigns each pending need to a running batch or to a new one.
// If the new batch is to start now, it returns the call of the source, which the caller must run.
func (s *scheduler) joinOrStart(ctx context.Context, a *attempt) (call func(), err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.closed {
		return nil, errClosed
	}
	queue := s.queueFor(a.round)
	var rest []facts.Need
	for _, need := range a.pending {
		if b := queue.loading[need.UID]; b != nil && s.mayJoin(a, b, need) {
			a.join(b, need)
			s.joined.Add(1)
		} else if entity := s.cache.memory.get(a.Schema, need.UID, a.Strict, need.Parts); entity != nil {
			a.cached = append(a.cached, entity)
		} else {
			rest = append(rest, need)
		}
	}
	if len(a.cached) == len(a.pending) {
		return nil, nil
	}
	if err := admission.Admit(ctx, s.cache.source, a.pending, rest); err != nil || len(rest) == 0 {
		return nil, err
	}
	s.queues[queue.queueKey] = queue
	b := queue.next
	if b == nil || a.rule == retryAlone {
		b = newBatch(ctx, queue)
	}
	for _, need := range rest {
		b.add(need)
	}
	b.waiterCount++
	a.waiters = append(a.waiters, waiter{batch: b, needs: rest})
	if a.rule == retryAlone || len(queue.running) < s.concurrency || s.isFull(b) {
		b.inline = a.rule == joinAny && b != queue.next && s.isCancellable(rest)
		a.inline = b.inline
		return s.start(b), nil
	}
	if queue.next == nil {
		s.enqueue(b)
	}
	return nil, nil
}

// isCancellable reports whether the sources of all the needs return as soon as their context ends.
func (s *scheduler) isCancellable(needs []facts.Need) bool {
	for i, need := range needs {
		if i > 0 && need.UID.Type == needs[i-1].UID.Type {
			continue
		}
		if source, is := facts.Find[facts.Cancellable](s.cache.source, need.UID.Type); !is || !source.Cancellable() {
			return false
		}
	}
	return true
}

func (a *attempt) join(b *batch, need facts.Need) {
	at := slices.IndexFunc(a.waiters, func(w waiter) bool { return w.batch == b })
	if at < 0 {
		at, a.waiters = len(a.waiters), append(a.waiters, waiter{batch: b, joined: true})
		b.waiterCount++
	}
	a.waiters[at].needs = append(a.waiters[at].needs, need)
}

// coversBatch reports whether this request needs everything that a started batch asks for.
// If so, a failure of the batch is not another request's fault.
func (a *attempt) coversBatch(b *batch) bool {
	covered := 0
	for _, need := range a.Needs {
		if at, listed := b.index[need.UID]; listed && covers(need.Parts, b.needs[at].Parts) {
			covered++
		}
	}
	return covered == len(b.needs)
}

// await waits for the attempt's batches and collects their answers.
// Needs that should be tried again stay pending, and it returns the rule for that next attempt.
func (s *scheduler) await(ctx context.Context, a *attempt) (joinRule, error) {
	for _, entity := range a.cached {
		a.take(entity, facts.FromMemory)
	}
	a.pending = nil
	next := joinCovering
	for _, waiter := range a.waiters {
		b := waiter.batch
		select {
		case <-b.done:
		case <-ctx.Done():
			return next, ctx.Err()
		}
		switch {
		case b.err == nil:
			if err := s.collect(a, waiter); err != nil {
				return next, err
			}
		case errors.Is(b.err, errAbandoned) && !waiter.joined:
			return next, ctx.Err()
		case errors.Is(b.err, errAbandoned): // The request that ran this inline batch has left.
			a.pending = append(a.pending, waiter.needs...)
		// Try again if another request may have caused the failure. Do so too after a timeout of a batch that this
		// request joined late: it has not had its full time, and the source may have recovered.
		case a.rule != retryAlone && (!a.coversBatch(b) || waiter.joined && errors.Is(b.err, s.errTimeout)):
			a.pending, next = append(a.pending, waiter.needs...), retryAlone
		default:
			return next, b.err
		}
	}
	return next, nil
}

func (s *scheduler) collect(a *attempt, w waiter) error {
	b := w.batch
	for _, need := range w.needs {
		entity := b.found[need.UID]
		switch {
		case entity != nil && entity.Answers(need.Parts) && s.mayTake(a, w, entity):
			a.take(entity, facts.FromSource)
		case w.joined && a.rule == joinAny:
			a.pending = append(a.pending, need)
		default:
			return fmt.Errorf("the source did not answer what was asked about %.200s", need.UID)
		}
	}
	s.takeReadAhead(a, w)
	return nil
}
