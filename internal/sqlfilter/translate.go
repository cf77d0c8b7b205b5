package sqlfilter

import (
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/expr"
	"github.com/shingle-authz/shingle/internal/schema"
	"github.com/shingle-authz/shingle/internal/sqldialect"
	"github.com/shingle-authz/shingle/internal/sqlmap"
)

// mostSteps bounds one conjunct: each choice within an operand repeats the rest of its operation.
const mostSteps = 5000

type translator struct {
	Question
	d     sqldialect.Dialect
	root  *sqlmap.Entity
	alias string // quoted

	args    sqldialect.Args
	aliases int
	steps   int
	gap     error

	exact    bool // the policies have no gap
	badPaths map[string]string
}

// value is what an expression has come to in the scope of some subqueries.
type value struct {
	kind    schema.Kind
	literal types.Value      // if it is known
	entity  types.EntityType // of a reference
	column  sqldialect.Expr  // of a reference or a string
	number  string           // of a Long, or a time or decimal in its least unit

	// row is the alias of the entity's own row, for a reference whose row is in scope and for a stored record or set.
	row    string
	owner  *sqlmap.Entity
	stored *sqlmap.Value

	keys  []types.String // of a record literal
	parts []value        // of a record or set literal
}

func known(literal types.Value) value {
	uid, _ := literal.(types.EntityUID)
	return value{kind: schema.KindOf(literal), literal: literal, entity: uid.Type}
}

// then gives the condition that must hold of a value.
type then func(value) string

func (t *translator) giveUp(format string, args ...any) string {
	if t.gap == nil {
		t.gap = fmt.Errorf(format, args...)
	}
	return Never
}

func (t *translator) exhausted() bool {
	if t.steps++; t.steps > mostSteps {
		t.giveUp("it is too large")
	}
	return t.gap != nil
}

// is returns the condition under which e evaluates to the truth value.
func (t *translator) is(e *expr.Expr, holds bool) string {
	if t.exhausted() {
		return Never
	}
	switch e.Op {
	case expr.And, expr.Or:
		return t.chain(e, holds)
	case expr.Not:
		return t.is(e.Args[0], !holds)
	case expr.Has:
		return t.with(e.Args[0], func(object value) string { return t.has(object, e.Name, holds) })
	}
	if !isTest(e) {
		return t.with(e, func(v value) string { return truth(v.literal == types.Boolean(holds)) })
	}
	return t.withAll(e.Args, nil, func(operands []value) string {
		condition, wellTyped := t.test(e, operands)
		if !wellTyped {
			return t.giveUp("its operands are not of types that SQL can compare")
		}
		return as(holds, condition)
	})
}

// chain keeps Cedar's order: an operand ends the chain only if none before it is an error.
func (t *translator) chain(e *expr.Expr, holds bool) string {
	if holds == (e.Op == expr.And) {
		parts := make([]string, len(e.Args))
		for i, operand := range e.Args {
			parts[i] = t.is(operand, holds)
		}
		return and(parts...)
	}
	rest := Never
	for _, operand := range slices.Backward(e.Args) {
		if rest != Never {
			rest = and(t.is(operand, !holds), rest)
		}
		rest = or(t.is(operand, holds), rest)
	}
	return rest
}

// with returns the condition under which e has a value, and next holds of it.
func (t *translator) with(e *expr.Expr, next then) string {
	if t.exhausted() {
		return Never
	}
	switch e.Op {
	case expr.Error:
		return Never
	case expr.Literal:
		return next(known(e.Value))
	case expr.Principal, expr.Resource:
		return next(value{kind: schema.Reference, entity: t.Type, column: t.root.ID.At(t.d, t.alias), row: t.alias})
	case expr.If:
		return or(and(t.is(e.Args[0], true), t.with(e.Args[1], next)), and(t.is(e.Args[0], false), t.with(e.Args[2], next)))
	case expr.Attr:
		return t.with(e.Args[0], func(object value) string { return t.attribute(object, e.Name, next) })
	case expr.GetTag:
		return t.withAll(e.Args, nil, func(operands []value) string { return t.tag(operands[0], operands[1], next) })
	case expr.Set:
		return t.withAll(e.Args, nil, func(members []value) string { return next(value{kind: schema.Set, parts: members}) })
	case expr.Record:
		return t.withAll(e.Args, nil, func(fields []value) string { return next(value{kind: schema.Record, keys: e.Keys, parts: fields}) })
	case expr.Add, expr.Subtract, expr.Multiply, expr.Negate:
		return t.withAll(e.Args, nil, func(operands []value) string { return t.arithmetic(e.Op, operands, next) })
	case expr.Context, expr.Action:
		return t.giveUp("a row does not hold it")
	}
	if e.Op == expr.Call && !isTest(e) {
		return t.giveUp("`%s` is not translated", string(e.Name))
	}
	return t.either(t.is(e, true), t.is(e, false), next)
}

func (t *translator) either(isTrue, isFalse string, next then) string {
	return or(and(isTrue, next(known(types.True))), and(isFalse, next(known(types.False))))
}

func (t *translator) withAll(rest []*expr.Expr, have []value, next func([]value) string) string {
	if len(rest) == 0 {
		return next(have)
	}
	return t.with(rest[0], func(v value) string { return t.withAll(rest[1:], append(slices.Clip(have), v), next) })
}
