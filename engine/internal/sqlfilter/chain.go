package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// chain translates && and ||. For `a || b` to be true through b, a must not be an error, since that fails the policy.
// It need not be false: if it is true, so is the whole.
func (t *translator) chain(e *expr.Expr, holds bool) string {
	if holds != e.Op.Decisive() {
		return and(mapSlice(e.Args, func(operand *expr.Expr) string { return t.is(operand, holds) })...)
	}
	return t.endsWithin(e.Args, holds)
}

// endsWithin returns the condition under which one of the operands has the truth value, and none before it is an error.
func (t *translator) endsWithin(operands []*expr.Expr, holds bool) string {
	return t.inOrder(mapSlice(operands, func(operand *expr.Expr) step {
		return step{ends: t.is(operand, holds), goesOn: func() string { return t.isBoolean(operand) }}
	}))
}

// isBoolean returns the condition under which e is true or false. Most often that is just that a column is not NULL, or that a row exists.
// It may miss a gap, so e must also be given to `is`.
func (t *translator) isBoolean(e *expr.Expr) string {
	switch {
	case t.mustStop():
		return Never
	case e.Op == expr.Not:
		return t.isBoolean(e.Args[0])
	case e.Op == expr.And || e.Op == expr.Or:
		each := mapSlice(e.Args, t.isBoolean)
		// Evaluation may also end before it gets to the last operand that can fail.
		last := len(each) - 1
		for last > 0 && t.parse(each[last]).String() == Always {
			last--
		}
		return or(and(each...), t.endsWithin(e.Args[:last], e.Op.Decisive()))
	case e.Op == expr.Has:
		return or(t.is(e, true), t.is(e, false))
	case isTest(e):
		return t.withAll(e.Args, nil, func([]value) string { return Always })
	}
	return t.with(e, func(v value) string { return truth(v.literal == types.True || v.literal == types.False) })
}

// step is one operand of a chain. ends is the condition under which it gives the outcome that is looked for,
// and goesOn must hold for evaluation to move to the next operand.
type step struct {
	ends   string
	goesOn func() string
}

// stretch is some steps with no new condition for going on between them.
type stretch struct{ ends, goesOn []string }

// inOrder returns the condition under which one step ends the chain, and all before it go on.
func (t *translator) inOrder(steps []step) string {
	stretches := t.stretchesOf(steps)
	if stretches == nil {
		return Never
	}
	// Nested brackets let a planner use indexes, but overflow a parser. That of SQLite before 3.46 takes very few.
	maxNested, last := 32, len(stretches)-1
	if t.d == sqldialect.SQLite {
		maxNested = 3
	}
	rest := or(stretches[last].ends...)
	if len(stretches) <= maxNested {
		for _, s := range slices.Backward(stretches[:last]) {
			rest = or(or(s.ends...), and(and(s.goesOn...), rest))
		}
		return rest
	}
	var cases strings.Builder
	for _, s := range stretches[:last] {
		fmt.Fprintf(&cases, " WHEN %s THEN 1 WHEN %s THEN 0", or(s.ends...), not(and(s.goesOn...)))
	}
	return fmt.Sprintf("CASE%s WHEN %s THEN 1 ELSE 0 END = 1", &cases, rest)
}

// stretchesOf drops each condition for going on that an earlier step has asked for already.
func (t *translator) stretchesOf(steps []step) (stretches []stretch) {
	for len(steps) > 0 && steps[len(steps)-1].ends == Never {
		steps = steps[:len(steps)-1]
	}
	asked := map[*node]bool{}
	for i, s := range steps {
		if stretches == nil || s.ends != Never && stretches[len(stretches)-1].goesOn != nil {
			stretches = append(stretches, stretch{})
		}
		current := &stretches[len(stretches)-1]
		if current.ends = append(current.ends, s.ends); i == len(steps)-1 {
			break
		}
		for _, conjunct := range t.parse(s.goesOn()).operands(andNode) {
			if !asked[conjunct] {
				asked[conjunct], current.goesOn = true, append(current.goesOn, conjunct.String())
			}
		}
	}
	return stretches
}
