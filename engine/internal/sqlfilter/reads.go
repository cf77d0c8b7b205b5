package sqlfilter

import (
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// readsBadData returns the condition under which a request fails, because evaluating one of the expressions meets bad data.
// It follows Cedar's order, since nothing behind a closed guard fails a request.
func (t *translator) readsBadData(evaluated ...*expr.Expr) string {
	var conditions []string
	for _, e := range evaluated {
		conditions = append(conditions, t.badDataConditions(e)...)
	}
	return t.parse(or(conditions...)).String()
}

func (t *translator) badDataConditions(e *expr.Expr) []string {
	switch e.Op {
	case expr.And, expr.Or:
		return t.badDataInChain(e)
	case expr.If:
		return append(t.badDataConditions(e.Args[0]),
			t.guarded(t.readsBadData(e.Args[1]), func() string { return t.is(e.Args[0], true) }),
			t.guarded(t.readsBadData(e.Args[2]), func() string { return t.is(e.Args[0], false) }))
	case expr.Attr, expr.Has:
		return []string{t.badAlongPath(e, nil)}
	}
	var conditions []string
	for _, operand := range slices.Backward(e.Args) {
		if !e.Op.EvaluatesBothOperands() {
			conditions = []string{t.guarded(or(conditions...), func() string { return t.with(operand, func(value) string { return Always }) })}
		}
		if conditions = append(t.badDataConditions(operand), conditions...); e.Op.IsEquality() || e.Op.IsProbe() || e.Op == expr.In {
			conditions = append(conditions, t.orFallback(Never, func() string { return t.with(operand, t.badWithin) }))
		}
	}
	if e.Op == expr.GetTag || e.Op == expr.HasTag {
		conditions = append(conditions, t.orFallback(Never, func() string {
			return t.withAll(e.Args, nil, func(operands []value) string { return t.badTag(operands[0], operands[1]) })
		}))
	}
	return conditions
}

// badDataInChain lists the first operand's conditions separately. No guard stands before them, so other policies often have the same ones.
func (t *translator) badDataInChain(e *expr.Expr) []string {
	steps, seen := make([]step, len(e.Args)), map[string]bool{}
	first := t.badDataConditions(e.Args[0])
	seen[t.parse(or(first...)).String()] = true
	for i, operand := range e.Args {
		steps[i] = step{ends: Never, goesOn: func() string {
			return t.orFallback(truth(t.exact), func() string { return t.is(operand, !e.Op.Decisive()) })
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

// guarded returns the condition that the guard lets evaluation through and bad data is then read. If the guard has no translation,
// a filter assumes that it lets evaluation through. A list that decides each row anyway assumes that it does not.
func (t *translator) guarded(bad string, guard func() string) string {
	if bad == Never {
		return Never
	}
	return and(bad, t.orFallback(truth(t.exact), guard))
}

// orFallback returns a translation, or the fallback if there is none. It notes no gap.
func (t *translator) orFallback(fallback string, translate func() string) string {
	gap, steps := t.gap, t.steps
	defer func() { t.gap, t.steps = gap, steps }()
	t.gap, t.steps = nil, 0
	if sql := translate(); t.gap == nil {
		return sql
	}
	return fallback
}

// badAlongPath returns the condition under which reading e's value meets bad data. If next is not nil, it also holds where next holds of that value.
func (t *translator) badAlongPath(e *expr.Expr, next continuation) string {
	if e.Op != expr.Attr && e.Op != expr.Has {
		return or(t.readsBadData(e), t.orFallback(Never, func() string { return t.with(e, next) }))
	}
	return t.badAlongPath(e.Args[0], func(object value) string {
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
			return or(t.badField(field), t.orFallback(Never, func() string { return t.read(field, next) }))
		})
	})
}
