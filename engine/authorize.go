package engine

import (
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// Authorize decides a request.
func (e *Engine) Authorize(ctx context.Context, request Request) (Result, error) {
	if e.options.Authorizer != nil {
		outcome := e.authorizeAll(ctx, []Request{request})[0]
		return outcome.Result, outcome.Err
	}
	r := newRun()
	defer r.end()
	if err := e.evaluate(ctx, r, &Query{Request: request}, rounds.Decision); err != nil {
		return Result{}, err
	}
	return r.decide(e.bundle.Version())
}

// decide makes the decision of the last pass, and has cedar-go confirm it. cedar-go gets the policies that are satisfied
// or fail and, before an allow, every forbid that may be in scope. If its answer differs, the pass may have loaded
// the wrong data, so the request fails.
func (r *run) decide(version string) (Result, error) {
	var permits, forbids, failing int
	for policy, result := range r.evaluated {
		switch {
		case result.IsAbsence():
		case result.State == eval.Errored:
			failing++
		case result.Is(true) && policy.Permit:
			permits++
		case result.Is(true):
			forbids++
		}
	}
	allow, determining := permits > 0 && forbids == 0, forbids
	if allow {
		determining = permits
	}
	result := Result{Version: version, Allow: allow, Report: r.report()}
	if determining+failing == 0 {
		return r.denyUnchecked(result), nil
	}
	r.confirmed = r.confirmed[:0]
	for policy, result := range r.evaluated {
		if !result.IsAbsence() && (!result.Is(false) || allow && !policy.Permit) {
			r.confirmed = append(r.confirmed, policy)
			if policy.Action.Relation == bundle.In {
				r.evaluator.ReadActionGroups(policy)
			}
		}
	}
	if err := r.failure(); err != nil {
		return Result{}, err
	}
	decision, diagnostic := cedar.Authorize(&r.confirmed, &r.pass, r.request.Request.Request)
	if bool(decision) != allow || len(diagnostic.Reasons) != determining || len(diagnostic.Errors) != failing {
		return Result{}, refuse(Internal, "Shingle's evaluation and cedar-go's disagree; please report the schema, the policies and the request")
	}
	result.Reasons, result.Errors = sortedReasons(diagnostic), sortedErrors(diagnostic)
	return r.denyUnchecked(result), nil
}

func sortedReasons(diagnostic cedar.Diagnostic) []string {
	var reasons []string
	for _, reason := range diagnostic.Reasons {
		reasons = append(reasons, string(reason.PolicyID))
	}
	slices.Sort(reasons)
	return reasons
}

func sortedErrors(diagnostic cedar.Diagnostic) []PolicyError {
	var failures []PolicyError
	for _, failure := range diagnostic.Errors {
		failures = append(failures, PolicyError{Policy: string(failure.PolicyID), Message: failure.Message})
	}
	slices.SortFunc(failures, byPolicy)
	return failures
}

func byPolicy(a, b PolicyError) int { return strings.Compare(a.Policy, b.Policy) }

// policyList implements cedar-go's PolicyIterator.
type policyList []*bundle.Policy

func (l *policyList) All() iter.Seq2[cedar.PolicyID, *cedar.Policy] {
	return func(yield func(cedar.PolicyID, *cedar.Policy) bool) {
		for _, policy := range *l {
			if !yield(cedar.PolicyID(policy.ID), policy.Cedar()) {
				return
			}
		}
	}
}
