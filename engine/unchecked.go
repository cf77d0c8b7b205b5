package engine

import (
	"slices"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// isUnchecked reports whether the result is that of a forbid which fails, and which Options.DenyForbidErrors counts as satisfied.
func (r *run) isUnchecked(policy *bundle.Policy, result eval.Result) bool {
	return r.request.DenyForbidErrors && !policy.Permit && result.State == eval.Errored
}

// firstUnchecked returns the unchecked forbid with the least id and why it fails, or nil.
func (r *run) firstUnchecked() (first *PolicyError) {
	for policy, result := range r.evaluated {
		if r.isUnchecked(policy, result) && (first == nil || policy.ID < first.Policy) {
			first = &PolicyError{Policy: policy.ID, Message: string(result.Residual.Name)}
		}
	}
	return first
}

// denyUnchecked adds the unchecked forbids to Cedar's answer.
func (r *run) denyUnchecked(answer Result) Result {
	if !r.request.DenyForbidErrors {
		return answer
	}
	for policy, result := range r.evaluated {
		if !r.isUnchecked(policy, result) {
			continue
		}
		if answer.Allow {
			answer.Allow, answer.Reasons = false, nil
		}
		answer.Reasons = append(answer.Reasons, policy.ID)
		if result.IsAbsence() {
			answer.Errors = append(answer.Errors, PolicyError{Policy: policy.ID, Message: string(result.Residual.Name)})
		}
	}
	slices.Sort(answer.Reasons)
	slices.SortFunc(answer.Errors, byPolicy)
	return answer
}

// addForbidsToPermits makes residuals decide rightly on an authorizer that skips a forbid which fails.
// Each permit also requires those forbids to be false, and so fails with them.
func addForbidsToPermits(left []residual, decided bool) error {
	if decided {
		return nil
	}
	var guards []*expr.Expr
	for _, policy := range left {
		if policy.Condition.Any(func(e *expr.Expr) bool { return e == eval.NoExistenceTest }) {
			return refuse(Unanswerable, "policy %q counts as satisfied if the unknown entity does not exist (forbid_errors is deny), "+
				"and no residual can test that, since the entity's type has no required attribute; ask for a filter or a list instead", policy.ID)
		}
		if !policy.Permit && eval.CanFail(policy.Condition) {
			guards = append(guards, expr.New(expr.Not, policy.Condition))
		}
	}
	for i, policy := range left {
		switch {
		case !policy.Permit || guards == nil:
		case policy.Condition == expr.True:
			left[i].Condition = expr.Join(expr.And, guards...)
		default:
			left[i].Condition = expr.New(expr.And, append([]*expr.Expr{policy.Condition}, guards...)...)
		}
	}
	return nil
}
