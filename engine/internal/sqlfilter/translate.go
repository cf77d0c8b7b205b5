package sqlfilter

import (
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

type translator struct {
	Input
	d     sqldialect.Dialect
	root  *sqlmap.Entity
	alias string   // quoted
	pair  *pairing // nil unless the principal is a second unknown row

	args    sqldialect.Args
	aliases int
	steps   int
	// maxSteps bounds the work for one conjunct. That can grow exponentially, since each branch of an `if` repeats the operation around it.
	maxSteps int
	gap      error
	// inPlainJSONs counts the calls of inPlainJSON that have not returned.
	inPlainJSONs int
	grew         bool // see mayGrow

	entities []*sqlmap.Entity // whose tables are read
	unfit    error            // the first part that was read and does not fit the database

	exact bool // the policies have no gap

	nodes    []*node
	nodeOf   map[string]*node
	scratch  []byte // for the keys of nodeOf
	lookups  map[lookupKey]*lookup
	required map[string]bool // boolean columns that cannot be NULL
	accesses map[accessKey]access
}

// value is a translated expression: a literal, a column, a number, or a set or record. Its SQL is valid only inside the subqueries that led to it.
type value struct {
	kind    schema.Kind
	literal types.Value      // if it is known
	entity  types.EntityType // of a reference
	column  sqldialect.Expr  // of a reference or a string
	number  string           // of a Long, or a time or decimal in its least unit
	ip      address
	// notSupplied says that a reference is known to be none of the entities that the request supplies.
	notSupplied bool

	// row is the alias of the entity's own row, for a reference whose row is in scope and for a stored record or set.
	row    string
	owner  *sqlmap.Entity
	stored *sqlmap.Value
	chosen func(alias string) string // of a tag in a table: the condition that a row is for its key
	json   *jsonNode                 // of what lies within JSON; stored then has only its type

	keys  []types.String // of a record literal
	parts []value        // of a record or set literal
}

func known(literal types.Value) value {
	uid, _ := literal.(types.EntityUID)
	return value{kind: schema.KindOf(literal), literal: literal, entity: uid.Type}
}

// continuation takes a value and returns the condition that must hold of it.
type continuation func(value) string

func (t *translator) noteGap(format string, args ...any) string {
	if t.gap == nil {
		t.gap = fmt.Errorf(format, args...)
	}
	return Never
}

func (t *translator) mustStop() bool {
	if t.steps++; t.steps > t.maxSteps {
		t.noteGap("it is too large")
	}
	return t.gap != nil
}

// is returns the condition under which e evaluates to the truth value.
func (t *translator) is(e *expr.Expr, holds bool) string {
	if t.mustStop() {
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
			return t.noteGap("its operands are not of types that SQL can compare")
		}
		return as(holds, condition)
	})
}

// with returns the condition under which e has a value, and next holds of it.
func (t *translator) with(e *expr.Expr, next continuation) string {
	if t.mustStop() {
		return Never
	}
	switch e.Op {
	case expr.Error:
		return Never
	case expr.Literal:
		return next(known(e.Value))
	case expr.Principal, expr.Resource:
		if p := t.pair; p != nil && e.Op == expr.Principal {
			return next(value{kind: schema.Reference, entity: p.entity.Declared.Name, column: p.id, row: p.alias})
		}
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
		return t.noteGap("a row does not hold it")
	}
	if e.Op == expr.Call && !isTest(e) {
		return t.withAll(e.Args, nil, func(operands []value) string { return t.call(e.Name, operands, next) })
	}
	return t.either(t.is(e, true), t.is(e, false), next)
}

func (t *translator) either(isTrue, isFalse string, next continuation) string {
	onTrue, onFalse := next(known(types.True)), next(known(types.False))
	if onTrue == onFalse && isFalse == "NOT "+isTrue { // A boolean column, whose value does not matter.
		return and(or(truth(t.required[isTrue]), isTrue+" IS NOT NULL"), onTrue)
	}
	return or(and(isTrue, onTrue), and(isFalse, onFalse))
}

func (t *translator) withAll(rest []*expr.Expr, have []value, next func([]value) string) string {
	if len(rest) == 0 {
		return next(have)
	}
	return t.with(rest[0], func(v value) string { return t.withAll(rest[1:], append(slices.Clip(have), v), next) })
}
