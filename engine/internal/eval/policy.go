package eval

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Policy evaluates a policy whose action scope holds. The result is true if the policy is satisfied.
// With unknowns, a policy that cannot be satisfied may be false where Cedar would report an error.
func (v *Evaluator) Policy(p *bundle.Policy) Result {
	r := v.request
	if rulesOut(&p.Principal, &r.Principal, r.UnknownPrincipal) || rulesOut(&p.Resource, &r.Resource, r.UnknownResource) {
		return boolean(false)
	}
	if r.DenyForbidErrors && !p.Permit {
		return v.denyingForbid(p)
	}
	guards := v.pass.OpenGuards
	defer func() { v.pass.OpenGuards = guards }()

	var residuals []*expr.Expr
	for step := range 3 {
		var result Result
		switch step {
		case 0:
			result = v.scope(&p.Principal, expr.PrincipalVar, r.Principal, r.UnknownPrincipal)
		case 1:
			result = v.scope(&p.Resource, expr.ResourceVar, r.Resource, r.UnknownResource)
		default:
			result = v.body(p, asCondition)
		}
		switch {
		case result.State == Pending:
			v.pass.OpenGuards++
		case result.State == Open && result.Residual.Op == expr.And:
			residuals = append(residuals, result.Residual.Args...)
		case result.State == Open:
			residuals = append(residuals, result.Residual)
		case result.Is(true):
		case v.pass.OpenGuards > guards:
			return pending
		default:
			return result
		}
	}
	switch {
	case v.pass.OpenGuards > guards:
		return pending
	case residuals != nil:
		return open(expr.Join(expr.And, residuals...))
	}
	return boolean(true)
}

// rulesOut applies the parts of a scope that need no data.
func rulesOut(scope *bundle.Scope, uid *types.EntityUID, unknown bool) bool {
	return scope.Is != "" && scope.Is != uid.Type ||
		scope.Relation == bundle.Equal && (scope.Entity.Type != uid.Type || !unknown && scope.Entity.ID != uid.ID)
}

func (v *Evaluator) scope(scope *bundle.Scope, variable *expr.Expr, uid types.EntityUID, unknown bool) Result {
	switch {
	case scope.Relation == bundle.Equal && unknown:
		return open(expr.New(expr.Equal, variable, expr.Lit(scope.Entity)))
	case scope.Relation != bundle.In:
		return boolean(true)
	case unknown:
		return open(expr.New(expr.In, variable, expr.Lit(scope.Entity)))
	}
	v.targets = append(v.targets[:0], scope.Entity)
	return v.inTargets(uid)
}

func (v *Evaluator) body(p *bundle.Policy, want *facts.Parts) Result {
	// The caller knows from the schema that the action is in scope. An authorizer has to learn it from the action's entity.
	if p.Action.Relation == bundle.In && v.pass.Slicing() {
		v.ReadActionGroups(p)
	}
	return requireBoolean(v.Eval(p.Body.Condition, want))
}

// ReadActionGroups reads the group that puts the action within the policy's scope, so that cedar-go and a slice have it.
func (v *Evaluator) ReadActionGroups(p *bundle.Policy) {
	v.targets = append(v.targets[:0], p.Action.Entities...)
	v.pass.In(v.request.Action, v.targets)
}

// Prefetch asks for what a policy's conditions will read, before it is known whether the policy is in scope.
func (v *Evaluator) Prefetch(body *bundle.Body) { v.prefetch(body.Condition, asCondition) }
