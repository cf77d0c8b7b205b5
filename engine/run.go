package engine

import (
	"cmp"
	"context"
	"sync"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/index"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// run is the working memory of a request or a batch. It is pooled, so that a warm request allocates next to nothing.
type run struct {
	session   rounds.Session
	pass      rounds.Pass
	evaluator eval.Evaluator
	search    index.Search
	request   validRequest
	results   []eval.Result // of search.Candidates
	confirmed policyList
}

var errStuck = refuse(Internal, "the evaluation waits for data that it did not ask for")

var runs = sync.Pool{New: func() any { return &run{} }}

func newRun() *run {
	r, _ := runs.Get().(*run)
	return r
}

func (r *run) end() {
	r.session.Close()
	r.request = validRequest{}
	runs.Put(r)
}

// begin validates a query and opens the session for it.
func (r *run) begin(ctx context.Context, reader *rounds.Reader, version string, q *Query) (err error) {
	if r.request, err = validate(reader, version, q); err != nil {
		return err
	}
	if err := r.session.Open(ctx, reader, r.request.readOptions); err != nil {
		return classify(err, BadRequest)
	}
	return nil
}

// settle repeats a pass over the request until all that it reads is loaded.
func (r *run) settle(ctx context.Context, purpose rounds.Purpose, pass func()) error {
	err := r.session.Settle(ctx, func() {
		r.beginPass(purpose)
		pass()
	})
	if err != nil {
		return classify(err, SourceFailed)
	}
	return r.failure()
}

func (r *run) beginPass(purpose rounds.Purpose) {
	r.pass.Begin(&r.session, r.request.supplied, purpose)
	r.evaluator.Begin(&r.pass, &r.request.Request)
}

// failure returns the error of the last pass, or nil if that pass gives an answer.
func (r *run) failure() error {
	if !r.pass.Settled() {
		return errStuck
	}
	if err := cmp.Or(r.pass.Err(), r.session.CheckAction(r.request.action.UID)); err != nil {
		return classify(err, Internal)
	}
	return nil
}

// evaluatePolicies is one pass over the policies that may be in scope.
func (r *run) evaluatePolicies(policies *index.Index) {
	r.search.Run(policies, r.request.action, &r.request.Request, &r.pass)
	r.results = r.results[:0]
	for _, policy := range r.search.Candidates {
		r.results = append(r.results, r.evaluator.Policy(policy))
	}
	for _, body := range r.search.ToPrefetch {
		r.evaluator.Prefetch(body)
	}
}

// evaluated lists the candidates of the last pass with their results.
func (r *run) evaluated(yield func(*bundle.Policy, eval.Result) bool) {
	for i, policy := range r.search.Candidates {
		if !yield(policy, r.results[i]) {
			return
		}
	}
}

// evaluate validates a single request, and repeats passes and rounds until a pass has all its data.
func (e *Engine) evaluate(ctx context.Context, r *run, q *Query, purpose rounds.Purpose) error {
	if err := r.begin(ctx, e.reader, e.bundle.Version(), q); err != nil {
		return err
	}
	return r.settle(ctx, purpose, func() { r.evaluatePolicies(e.index) })
}

func (r *run) report() Report {
	report := Report{Rounds: r.session.Rounds, Entities: r.pass.Entities(), Warnings: r.pass.Warnings()}
	if r.request.readOptions.Explain {
		report.Explain = make([]Round, len(r.session.Log))
		for i, round := range r.session.Log {
			report.Explain[i] = Round{Start: round.Start, Duration: round.Duration, ReadAhead: round.ReadAhead}
			for _, load := range round.Loads {
				report.Explain[i].Loads = append(report.Explain[i].Loads, Load(load))
			}
		}
	}
	return report
}
