package engine

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// unknownReads returns, for each policy, what Authorize would evaluate of the unknown entity. A filter needs that to leave out
// the rows on which Authorize fails. Residuals are not enough: they simplify `resource.level > 1 && false` to false,
// although a bad level fails the request. Call it last, since it leaves the pass unusable.
func (r *run) unknownReads(policies []*bundle.Policy) []*expr.Expr {
	var reads []*expr.Expr
	for _, policy := range policies {
		scopes := append(scopeTests(policy.Principal, expr.PrincipalVar), scopeTests(policy.Resource, expr.ResourceVar)...)
		whole := expr.New(expr.And, append(scopes, policy.Body.Condition)...)
		if filled := r.fillInKnown(whole); filled.Any(readsData) {
			reads = append(reads, filled)
		}
	}
	return reads
}

func readsData(e *expr.Expr) bool { return e.Op.ReadsEntity() }

func scopeTests(scope bundle.Scope, variable *expr.Expr) (tests []*expr.Expr) {
	if scope.Is != "" {
		tests = append(tests, &expr.Expr{Op: expr.Is, Name: types.String(scope.Is), Args: []*expr.Expr{variable}})
	}
	if op, related := map[bundle.Relation]expr.Op{bundle.Equal: expr.Equal, bundle.In: expr.In}[scope.Relation]; related {
		tests = append(tests, expr.New(op, variable, expr.Lit(scope.Entity)))
	}
	return tests
}

// fillInKnown fills in the known parts of an expression, and drops only what is never evaluated.
func (r *run) fillInKnown(e *expr.Expr) *expr.Expr {
	switch e.Op {
	case expr.And, expr.Or:
		return r.fillInChain(e)
	case expr.Not:
		return e.With(r.fillInKnown(e.Args[0]))
	case expr.If:
		return e.With(r.fillInKnown(e.Args[0]), r.fillInKnown(e.Args[1]), r.fillInKnown(e.Args[2]))
	}
	switch result := r.evaluator.Eval(e, facts.Presence); result.State {
	case eval.Known:
		return r.afterFolded(e, expr.Lit(result.Value))
	case eval.Open:
		return r.afterFolded(e, result.Residual)
	}
	// The expression fails, but an operand may read the unknown entity first. An operand that still waits for data
	// is one that evaluation never reaches, since the pass is settled.
	operands := make([]*expr.Expr, len(e.Args))
	for i, operand := range e.Args {
		operands[i] = r.fillInKnown(operand)
	}
	if slices.ContainsFunc(operands, func(operand *expr.Expr) bool { return operand.Any(readsData) }) {
		return e.With(operands...)
	}
	return &expr.Expr{Op: expr.Error}
}

// afterFolded returns an expression that has the value of e's residual, and first reads what the evaluator has folded away in e's operands.
func (r *run) afterFolded(e, residual *expr.Expr) *expr.Expr {
	folded := r.foldedIn(e)
	if folded == nil {
		return residual
	}
	return expr.New(expr.If, expr.New(expr.IsEmpty, expr.New(expr.Set, folded...)), residual, residual)
}

// foldedIn lists the `&&`, `||` and `if` that are certain to be evaluated, and that read the unknown entity although their value is known.
func (r *run) foldedIn(e *expr.Expr) (folded []*expr.Expr) {
	operands := e.Args
	if e.Op == expr.And || e.Op == expr.Or || e.Op == expr.If {
		if r.evaluator.Eval(e, facts.Presence).State != eval.Known {
			operands = operands[:1]
		} else if filled := r.fillInKnown(e); filled.Any(readsData) {
			return []*expr.Expr{filled}
		} else {
			return nil
		}
	}
	for _, operand := range operands {
		folded = append(folded, r.foldedIn(operand)...)
	}
	return folded
}

func (r *run) fillInChain(e *expr.Expr) *expr.Expr {
	goesOn := types.Boolean(!e.Op.Decisive())
	var operands []*expr.Expr
	for _, arg := range e.Args {
		operand := r.fillInKnown(arg)
		if operand.Op == expr.Literal && operand.Value.Equal(goesOn) {
			continue
		}
		if operands = append(operands, operand); operand.Op == expr.Literal || operand.Op == expr.Error {
			break
		}
	}
	return expr.Join(e.Op, operands...)
}
