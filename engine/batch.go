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

// item is one request of a batch.
type item struct {
	admitted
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
func (e *Engine) decideAll(ctx context.Context, requests []Request) ([]Outcome, []item) {
	outcomes, items := make([]Outcome, len(requests)), make([]item, len(requests))
	groups := map[rounds.Terms][]*item{}
	for i := range requests {
		it := &items[i]
		it.outcome = &outcomes[i]
		if it.admitted, it.outcome.Err = admit(e.reader, e.bundle.Version(), &Query{Request: requests[i]}); it.outcome.Err == nil {
			groups[it.terms] = append(groups[it.terms], it)
		}
	}
	e.decideGroups(ctx, groups)
	return outcomes, items
}

func (e *Engine) decideGroups(ctx context.Context, groups map[rounds.Terms][]*item) {
	if len(groups) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, e.options.Limits.Timeout)
		defer cancel()
	}
	for _, group := range groups {
		e.decideTogether(ctx, group)
	}
}

// decideTogether decides requests with equal terms in lock step: a pass over each, then one fetch for all.
func (e *Engine) decideTogether(ctx context.Context, waiting []*item) {
	r := newRun()
	defer r.end()
	purpose := rounds.Decision
	if e.options.Authorizer != nil {
		purpose = e.options.Authorizer.Shape().purpose()
	}
	err := r.store.Open(ctx, e.reader, waiting[0].terms)
	if err == nil {
		err = r.store.Settle(ctx, func() {
			waiting = slices.DeleteFunc(waiting, func(it *item) bool { return e.tryItem(r, it, purpose) })
		})
	}
	for _, it := range waiting {
		it.outcome.Err = classify(cmp.Or(err, errStuck), SourceFailed)
	}
}

// tryItem makes one pass over a request, and reports whether that gave it its outcome.
func (e *Engine) tryItem(r *run, it *item, purpose rounds.Purpose) bool {
	r.request = it.admitted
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
