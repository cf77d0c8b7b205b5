package gen

import (
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go"
	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// oracleDenyingForbidErrors is Oracle under forbid_errors: deny. It rewrites each forbid so that cedar-go fails where
// an absent principal or resource is read, then counts the forbids that fail as satisfied.
func (c *Case) oracleDenyingForbidErrors(request types.Request) Answer {
	var absent []types.Value
	for _, uid := range []types.EntityUID{request.Principal, request.Resource} {
		if _, exists := c.Entities[uid]; !exists && !Schema().Entity(uid.Type).Bare() {
			absent = append(absent, uid)
		}
	}
	policies, b := cedar.PolicyMap{}, (*bundle.Bundle)(c.Bundle)
	for id, policy := range c.linked.All() {
		if policies[id] = policy; policy.Effect() == cedar.Forbid {
			policies[id] = failingOn(expr.Lit(types.NewSet(absent...)), b.Policy(string(id)))
		}
	}
	entities := maps.Clone(c.Entities)
	for _, action := range Actions() {
		entities[action.UID] = action
	}
	answer := AnswerOf(cedar.Authorize(policies, entities, request))
	for _, id := range answer.Errors {
		if b.Policy(id).Permit {
			continue
		}
		if answer.Allow {
			answer.Allow, answer.Reasons = false, nil
		}
		answer.Reasons = append(answer.Reasons, id)
	}
	slices.Sort(answer.Reasons)
	return answer
}

func failingOn(absent *expr.Expr, forbid *bundle.Policy) *cedar.Policy {
	var rewrite func(e *expr.Expr) *expr.Expr
	rewrite = func(e *expr.Expr) *expr.Expr {
		args := make([]*expr.Expr, len(e.Args))
		for i, arg := range e.Args {
			args[i] = rewrite(arg)
		}
		if e.Op != expr.Has && e.Op != expr.HasTag && e.Op != expr.In {
			return e.With(args...)
		}
		return expr.New(expr.Or, e.With(args...), expr.New(expr.And, expr.New(expr.Contains, absent, args[0]), &expr.Expr{Op: expr.Error}))
	}
	rewritten := *(*ast.Policy)(forbid.Cedar().AST())
	var inScope, checked []*expr.Expr
	loosen := func(scope bundle.Scope, variable *expr.Expr) {
		in := expr.New(expr.In, variable, expr.Lit(scope.Entity))
		if scope.Is != "" {
			inScope = append(inScope, &expr.Expr{Op: expr.Is, Name: types.String(scope.Is), Args: []*expr.Expr{variable}})
		}
		inScope, checked = append(inScope, expr.New(expr.Or, in, expr.New(expr.Contains, absent, variable))), append(checked, rewrite(in))
	}
	if forbid.Principal.Relation == bundle.In {
		loosen(forbid.Principal, expr.PrincipalVar)
		rewritten.Principal = ast.ScopeTypeAll{}
	}
	if forbid.Resource.Relation == bundle.In {
		loosen(forbid.Resource, expr.ResourceVar)
		rewritten.Resource = ast.ScopeTypeAll{}
	}
	rewritten.Conditions = nil
	condition := expr.Join(expr.And, append(slices.Concat(inScope, checked), rewrite(forbid.Body.Condition))...)
	return cedar.NewPolicyFromAST((*cedarast.Policy)(rewritten.When(condition.Cedar())))
}
