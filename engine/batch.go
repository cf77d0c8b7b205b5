package engine

import (
	"cmp"
	"context"
	"slices"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
)

// AuthorizeBatch decides many requests, which share their rounds of loading. Each has its own outcome, in order.
// The only error is for a batch that is too long.
func (e *Engine) AuthorizeBatch(ctx context.Context, requests []Request) ([]Outcome, error) {
	if limit := e.options.Limits.Batch; len(requests) > limit {
		return nil, refuse(OverLimit, "the batch has %d requests, and the limit is %d", len(requests), limit)
	}
	return e.authorizeAll(ctx, requests), nil
}

// batchItem is one request of a batch.
type batchItem struct {
	validRequest
	outcome  *Outcome
	question *Question // for an Authorizer; nil if it is not to be asked
}

func (e *Engine) authorizeAll(ctx context.Context, requests []Request) []Outcome {
	outcomes, items := e.decideAll(ctx, requests)
	if e.options.Authorizer != nil {
		e.askAuthorizer(ctx, requests, items)
	}
	return outcomes
}

// decideAll gives the engine's own outcomes, which an Authorizer has yet to confirm.
func (e *Engine) decideAll(ctx context.Context, requests []Request) ([]Outcome, []batchItem) {
	outcomes, items := make([]Outcome, len(requests)), make([]batchItem, len(requests))
	groups := map[rounds.ReadOptions][]*batchItem{}
	for i := range requests {
		it := &items[i]
		it.outcome = &outcomes[i]
		if it.validRequest, it.outcome.Err = validate(e.reader, e.bundle.Version(), &Query{Request: requests[i]}); it.outcome.Err == nil {
			groups[it.readOptions] = append(groups[it.readOptions], it)
		}
	}
	e.decideGroups(ctx, groups)
	return outcomes, items
}

func (e *Engine) decideGroups(ctx context.Context, groups map[rounds.ReadOptions][]*batchItem) {
	if len(groups) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, e.options.Limits.Timeout)
		defer cancel()
	}
	for _, group := range groups {
		e.decideTogether(ctx, group)
	}
}

// decideTogether decides requests that have the same read options. Each round makes a pass over every request
// that has no outcome yet, then loads what they all need in one call.
func (e *Engine) decideTogether(ctx context.Context, waiting []*batchItem) {
	r := newRun()
	defer r.end()
	purpose := rounds.Decision
	if e.options.Authorizer != nil {
		purpose = e.options.Authorizer.Shape().purpose()
	}
	err := r.session.Open(ctx, e.reader, waiting[0].readOptions)
	if err == nil {
		err = r.session.Settle(ctx, func() {
			waiting = slices.DeleteFunc(waiting, func(it *batchItem) bool { return e.tryItem(r, it, purpose) })
		})
	}
	for _, it := range waiting {
		it.outcome.Err = classify(cmp.Or(err, errStuck), SourceFailed)
	}
}

// tryItem makes one pass over a request, and reports whether that gave it its outcome.
func (e *Engine) tryItem(r *run, it *batchItem, purpose rounds.Purpose) bool {
	r.request = it.validRequest
	r.beginPass(purpose)
	if r.evaluatePolicies(e.index); !r.pass.Settled() {
		return false
	}
	if it.outcome.Err = r.failure(); it.outcome.Err != nil {
		return true
	}
	// An Authorizer would skip a forbid that fails, and so could not confirm the denial.
	if r.pass.Slicing() && r.firstUnchecked() == nil {
		it.question = &Question{Request: it.Request.Request, Entities: r.pass.Slice()}
	}
	it.outcome.Result, it.outcome.Err = r.decide(e.bundle.Version())
	return true
}
