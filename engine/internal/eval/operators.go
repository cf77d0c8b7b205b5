package eval

import (
	"cmp"
	"math"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

var wantAnyMember = &facts.Parts{AnyMember: true}

func (v *Evaluator) unary(e *expr.Expr) Result {
	want := facts.Presence
	switch e.Op {
	case expr.Not:
		want = asBoolean
	case expr.IsEmpty:
		want = wantAnyMember
	}
	operand := v.Eval(e.Args[0], want)
	switch operand.State {
	case Known:
		return applyUnary(e, operand.Value)
	case Open:
		if name, isUnknown := v.typeOfUnknown(operand); isUnknown && e.Op == expr.Is {
			return boolean(name == types.EntityType(e.Name))
		}
		return open(e.With(operand.Residual))
	default:
		return operand
	}
}

func applyUnary(e *expr.Expr, operand types.Value) Result {
	switch operand := operand.(type) {
	case types.Boolean:
		if e.Op == expr.Not {
			return known(!operand)
		}
	case types.Long:
		if e.Op == expr.Negate {
			return arithmetic(expr.Subtract, 0, operand)
		}
	case types.EntityUID:
		if e.Op == expr.Is {
			return boolean(operand.Type == types.EntityType(e.Name))
		}
	case types.String:
		if e.Op == expr.Like {
			return boolean(e.Pattern.Match(operand))
		}
	case types.Set:
		if e.Op == expr.IsEmpty {
			return boolean(operand.Len() == 0)
		}
	}
	return wrongType
}

// binary evaluates equality, comparisons and arithmetic.
func (v *Evaluator) binary(e *expr.Expr) Result {
	isEquality := e.Op.IsEquality()
	want := facts.Presence
	if isEquality {
		want = facts.WholeValue
	}
	left := v.Eval(e.Args[0], want)
	if left.State == Errored {
		return left
	}
	right := v.Eval(e.Args[1], want)
	if left.State != Known || right.State != Known {
		if isEquality && (v.neverEqual(left, right) || v.neverEqual(right, left)) {
			return boolean(e.Op == expr.NotEqual)
		}
		return combineOperands(e, left, want, right, want)
	}
	switch e.Op {
	case expr.Equal, expr.NotEqual:
		return boolean(left.Value.Equal(right.Value) == (e.Op == expr.Equal))
	case expr.Add, expr.Subtract, expr.Multiply:
		a, leftIsLong := left.Value.(types.Long)
		b, rightIsLong := right.Value.(types.Long)
		if !leftIsLong || !rightIsLong {
			return wrongType
		}
		return arithmetic(e.Op, a, b)
	default:
		return compare(e.Op, left.Value, right.Value)
	}
}

func arithmetic(op expr.Op, a, b types.Long) Result {
	var result types.Long
	var fits bool
	switch op {
	case expr.Add:
		result = a + b
		fits = (result > a) == (b > 0)
	case expr.Subtract:
		result = a - b
		fits = (result < a) == (b > 0)
	default:
		result = a * b
		fits = b == 0 || result/b == a && (a != math.MinInt64 || b != -1)
	}
	if !fits {
		return overflow
	}
	return known(result)
}

func compare(op expr.Op, left, right types.Value) Result {
	a, ordered := ordinal(left)
	b, _ := ordinal(right)
	if !ordered || schema.KindOf(left) != schema.KindOf(right) {
		return wrongType
	}
	switch order := cmp.Compare(a, b); op {
	case expr.Less:
		return boolean(order < 0)
	case expr.LessOrEqual:
		return boolean(order <= 0)
	case expr.Greater:
		return boolean(order > 0)
	default:
		return boolean(order >= 0)
	}
}

func ordinal(value types.Value) (int64, bool) {
	switch value := value.(type) {
	case types.Long:
		return int64(value), true
	case types.Datetime:
		return value.Milliseconds(), true
	case types.Duration:
		return value.ToMilliseconds(), true
	}
	return 0, false
}

// composite evaluates set and record literals and extension calls. Every operand is evaluated, read or not, since it may fail.
func (v *Evaluator) composite(e *expr.Expr, want *facts.Parts) Result {
	operands := make([]Result, len(e.Args))
	state := Known
	for i, arg := range e.Args {
		if operands[i] = v.Eval(arg, operandWant(e, i, want)); operands[i].State == Errored {
			return operands[i]
		}
		state = max(state, operands[i].State)
	}
	switch {
	case state == Pending:
		v.pass.OpenGuards++
		for i, operand := range operands {
			v.prefetchFrom(operand.Value, operandWant(e, i, want))
		}
		v.pass.OpenGuards--
		return pending
	case state == Known && e.Op == expr.Set:
		members := make([]types.Value, len(operands))
		for i, operand := range operands {
			members[i] = operand.Value
		}
		return known(types.NewSet(members...))
	case state == Known && e.Op == expr.Record:
		fields := make(types.RecordMap, len(operands))
		for i, operand := range operands {
			fields[e.Keys[i]] = operand.Value
		}
		return known(types.NewRecord(fields))
	}
	args := make([]*expr.Expr, len(operands))
	for i, operand := range operands {
		args[i] = operand.expr(operandWant(e, i, want))
	}
	if state == Open {
		return open(e.With(args...))
	}
	value, err := e.With(args...).Compute()
	if err != nil {
		return badCall
	}
	return known(value)
}

func operandWant(e *expr.Expr, i int, want *facts.Parts) *facts.Parts {
	switch {
	case e.Op == expr.Set && (want.All || len(want.Members) > 0 || want.Later.Probe):
		return facts.WholeValue
	case e.Op != expr.Record:
		return facts.Presence
	}
	// asBoolean and asCondition describe the record itself, and must not be passed on to its fields.
	if field := want.Field(e.Keys[i]); field != nil && field != asBoolean && field != asCondition {
		return field
	}
	return facts.Presence
}
