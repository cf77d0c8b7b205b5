package sqlfilter

import (
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// readsBadData returns the condition under which a request fails, because evaluating one of the expressions meets bad data.
// It follows Cedar's order, since nothing behind a closed guard fails a request.
func (t *translator) readsBadData(evaluated ...*expr.Expr) string {
	var ways []string
	seen := map[string]bool{}
	for _, e := range evaluated {
		for _, way := range t.waysToBadData(e) {
			if !seen[way] {
				seen[way], ways = true, append(ways, way)
			}
		}
	}
	return or(ways...)
}

func (t *translator) waysToBadData(e *expr.Expr) []string {
	switch e.Op {
	case expr.And, expr.Or:
		return t.waysInChain(e)
	case expr.If:
		return append(t.waysToBadData(e.Args[0]),
			t.behind(t.readsBadData(e.Args[1]), func() string { return t.is(e.Args[0], true) }),
			t.behind(t.readsBadData(e.Args[2]), func() string { return t.is(e.Args[0], false) }))
	case expr.Attr, expr.Has:
		return []string{t.badOnPath(e)}
	}
	var ways []string
	for _, operand := range slices.Backward(e.Args) {
		if !e.Op.EvaluatesBothOperands() {
			ways = []string{t.behind(or(ways...), func() string { return t.with(operand, func(value) string { return Always }) })}
		}
		if ways = append(t.waysToBadData(operand), ways...); e.Op.IsEquality() || e.Op.IsProbe() {
			ways = append(ways, t.attempt(Never, func() string { return t.with(operand, t.badWithin) }))
		}
	}
	if e.Op == expr.GetTag || e.Op == expr.HasTag {
		ways = append(ways, t.attempt(Never, func() string {
			return t.withAll(e.Args, nil, func(operands []value) string { return t.badTag(operands[0], operands[1]) })
		}))
	}
	return ways
}

// waysInChain keeps the ways of the first operand apart, since no guard stands before them and other policies often share them.
func (t *translator) waysInChain(e *expr.Expr) []string {
	steps, seen := make([]step, len(e.Args)), map[string]bool{}
	first := t.waysToBadData(e.Args[0])
	seen[or(first...)] = true
	for i, operand := range e.Args {
		steps[i] = step{ends: Never, goesOn: func() string {
			return t.attempt(truth(t.exact), func() string { return t.is(operand, !e.Op.Decisive()) })
		}}
		if i == 0 {
			continue
		}
		if bad := t.readsBadData(operand); !seen[bad] {
			seen[bad], steps[i].ends = true, bad
		}
	}
	return append(first, t.inOrder(steps))
}

// behind puts bad data behind a guard. One that has no translation counts as open, unless each row will be decided anyway.
func (t *translator) behind(bad string, guard func() string) string {
	if bad == Never {
		return Never
	}
	return and(bad, t.attempt(truth(t.exact), guard))
}

// attempt returns a translation, or the fallback if there is none.
func (t *translator) attempt(fallback string, translate func() string) string {
	gap, steps := t.gap, t.steps
	defer func() { t.gap, t.steps = gap, steps }()
	t.gap, t.steps = nil, 0
	if sql := translate(); t.gap == nil {
		return sql
	}
	return fallback
}

// badOnPath gives the same text for the same path, so that what many policies read is looked at once.
func (t *translator) badOnPath(e *expr.Expr) string {
	key := e.String()
	if t.badPaths[key] == "" {
		t.badPaths[key] = t.along(e, nil)
	}
	return t.badPaths[key]
}

// along returns the condition under which there is bad data on the way to e's value, or next, unless nil, holds of that value.
func (t *translator) along(e *expr.Expr, next then) string {
	if e.Op != expr.Attr && e.Op != expr.Has {
		return or(t.readsBadData(e), t.attempt(Never, func() string { return t.with(e, next) }))
	}
	return t.along(e.Args[0], func(object value) string {
		if object.kind != schema.Reference && object.stored == nil {
			if field := object.field(e.Name); field != nil && next != nil {
				return next(*field)
			}
			return Never
		}
		return t.inField(object, e.Name, func(field value) string {
			if next == nil {
				return t.badField(field)
			}
			return or(t.badField(field), t.attempt(Never, func() string { return t.read(field, next) }))
		})
	})
}
