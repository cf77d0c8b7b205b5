package engine

import (
	"context"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"
	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/eval"
	"github.com/shingle-authz/shingle/internal/expr"
	"github.com/shingle-authz/shingle/internal/reading"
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
	if err := e.evaluate(ctx, r, &query, reading.Decision); err != nil {
		return Partial{}, err
	}
	left := r.residuals()
	partial := Partial{Version: e.bundle.Version(), Report: r.report()}
	partial.Allow, partial.Decided = forcedDecision(left)
	for _, policy := range left {
		partial.Residuals = append(partial.Residuals, Residual{ID: policy.id, Policy: policy.cedar()})
	}
	return partial, nil
}

// residual is a policy that is satisfied exactly when its condition is true.
type residual struct {
	id        string
	permit    bool
	condition *expr.Expr // expr.True if it is already satisfied
}

// residuals returns what the settled pass left, sorted by id.
func (r *run) residuals() []residual {
	var left []residual
	for policy, result := range r.evaluated {
		if result.State == eval.Open {
			left = append(left, residual{policy.ID, policy.Permit, result.Residual})
		} else if result.Is(true) {
			left = append(left, residual{policy.ID, policy.Permit, expr.True})
		}
	}
	slices.SortFunc(left, func(a, b residual) int { return strings.Compare(a.id, b.id) })
	return left
}

func forcedDecision(left []residual) (allow, forced bool) {
	var mayPermit, permits, mayForbid bool
	for _, policy := range left {
		switch satisfied := policy.condition == expr.True; {
		case policy.permit:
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

func (r residual) cedar() *cedar.Policy {
	policy := ast.Forbid()
	if r.permit {
		policy = ast.Permit()
	}
	if r.condition != expr.True {
		policy = policy.When(r.condition.Cedar())
	}
	return cedar.NewPolicyFromAST((*cedarast.Policy)(policy))
}
