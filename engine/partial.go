package engine

import (
	"context"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"
	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// Partial is what is left of the policies once the known parts of a query are filled in.
type Partial struct {
	Version string
	// Decided says that the unknowns cannot change the decision. Allow means nothing otherwise.
	Decided bool
	Allow   bool
	// Residuals alone decide as all the policies do, once the unknowns are filled in. They are sorted by id.
	// A policy that is already satisfied is among them, and one that never can be is not.
	Residuals []Residual
	Report
}

// Residual is what is left of one policy.
type Residual struct {
	ID     string
	Policy *cedar.Policy
}

// Partial loads what the known parts of a query need, and evaluates as far as they allow.
func (e *Engine) Partial(ctx context.Context, query Query) (Partial, error) {
	r := newRun()
	defer r.end()
	if err := e.evaluate(ctx, r, &query, rounds.Decision); err != nil {
		return Partial{}, err
	}
	left := r.residuals()
	partial := Partial{Version: e.bundle.Version(), Report: r.report()}
	partial.Allow, partial.Decided = forcedDecision(left)
	if e.options.DenyForbidErrors {
		if err := addForbidsToPermits(left, partial.Decided); err != nil {
			return Partial{}, err
		}
	}
	for _, policy := range left {
		partial.Residuals = append(partial.Residuals, Residual{ID: policy.ID, Policy: asCedar(policy)})
	}
	return partial, nil
}

// residual has expr.True as its condition if it is already satisfied.
type residual = sqlfilter.Policy

// residuals returns what the settled pass left, sorted by id.
func (r *run) residuals() []residual {
	var left []residual
	for policy, result := range r.evaluated {
		if result.State == eval.Open {
			left = append(left, residual{ID: policy.ID, Permit: policy.Permit, Condition: result.Residual})
		} else if result.Is(true) || r.isUnchecked(policy, result) {
			left = append(left, residual{ID: policy.ID, Permit: policy.Permit, Condition: expr.True})
		}
	}
	slices.SortFunc(left, func(a, b residual) int { return strings.Compare(a.ID, b.ID) })
	return left
}

func forcedDecision(left []residual) (allow, forced bool) {
	var mayPermit, permits, mayForbid bool
	for _, policy := range left {
		switch satisfied := policy.Condition == expr.True; {
		case policy.Permit:
			mayPermit, permits = true, permits || satisfied
		case satisfied:
			return false, true
		default:
			mayForbid = true
		}
	}
	allow = permits && !mayForbid
	return allow, allow || !mayPermit
}

func asCedar(r residual) *cedar.Policy {
	policy := ast.Forbid()
	if r.Permit {
		policy = ast.Permit()
	}
	if r.Condition != expr.True {
		policy = policy.When(r.Condition.Cedar())
	}
	return cedar.NewPolicyFromAST((*cedarast.Policy)(policy))
}
