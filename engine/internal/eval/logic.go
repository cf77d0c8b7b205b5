package eval

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// These two ask for no parts, like facts.Presence. They are compared by address, and tell how far a residual may be simplified.
var (
	// asBoolean marks an operand that must be a boolean, and where false and an error have different effects.
	asBoolean = &facts.Parts{}
	// asCondition marks an operand of which only true matters: false and an error both leave the policy unsatisfied.
	asCondition = &facts.Parts{}
)

// chain evaluates && and ||.
func (v *Evaluator) chain(e *expr.Expr, want *facts.Parts) Result {
	decisive := e.Op.Decisive()
	var residuals []*expr.Expr
	waits := false
	last := boolean(!decisive)
	for i, operand := range e.Args {
		operandWant := asBoolean
		if want == asCondition && (e.Op == expr.And || i == len(e.Args)-1) {
			operandWant = asCondition
		}
		result := requireBoolean(v.Eval(operand, operandWant))
		if result.State == Errored || result.Is(decisive) {
			last = result
			break
		}
		if result.State == Open {
			residuals = append(residuals, result.Residual)
		} else if result.State == Pending && !waits {
			waits = true
			v.pass.OpenGuards++
		}
	}
	if waits {
		v.pass.OpenGuards--
		return pending
	}
	if residuals == nil {
		return last
	}
	return openChain(e.Op, residuals, last, want)
}

// openChain builds the residual of a chain from its Open operands. last is the chain's result if none of those ends it.
func openChain(op expr.Op, residuals []*expr.Expr, last Result, want *facts.Parts) Result {
	runsOut := last.Is(!op.Decisive())
	switch {
	case want == asCondition && !last.Is(true) && op == expr.And:
		return last
	case want == asCondition && !last.Is(true), runsOut:
		if len(residuals) > 1 || want == asBoolean || want == asCondition || givesBoolean(residuals[0]) {
			return open(expr.Join(op, residuals...))
		}
	case last.State == Known && !slices.ContainsFunc(residuals, CanFail):
		return last
	}
	return open(expr.New(op, append(residuals, last.expr(asBoolean))...))
}

func requireBoolean(result Result) Result {
	if _, isBool := result.Value.(types.Boolean); result.State == Known && !isBool {
		return wrongType
	}
	return result
}

func (v *Evaluator) conditional(e *expr.Expr, want *facts.Parts) Result {
	guard := requireBoolean(v.Eval(e.Args[0], asBoolean))
	switch {
	case guard.Is(true):
		return v.Eval(e.Args[1], want)
	case guard.Is(false):
		return v.Eval(e.Args[2], want)
	case guard.State == Open:
		return openConditional(guard.Residual, v.Eval(e.Args[1], want), v.Eval(e.Args[2], want), want)
	case guard.State == Pending:
		v.prefetch(e.Args[1], want)
		v.prefetch(e.Args[2], want)
	}
	return guard
}

func openConditional(guard *expr.Expr, then, otherwise Result, want *facts.Parts) Result {
	unsatisfied := func(r Result) bool { return r.State == Errored || want == asCondition && r.Is(false) }
	switch {
	case then.State == Pending || otherwise.State == Pending:
		return pending
	case unsatisfied(then) && unsatisfied(otherwise):
		return then
	case then.State == Known && otherwise.State == Known && !CanFail(guard) && then.Value.Equal(otherwise.Value):
		return then
	}
	return open(expr.New(expr.If, guard, then.expr(want), otherwise.expr(want)))
}
