package eval

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// PartlyKnown writes a context as a record literal in which the value at each of the paths is read from `context`.
func PartlyKnown(context types.Record, unknown [][]types.String) *expr.Expr {
	return partlyKnown(context, expr.ContextVar, unknown)
}

func partlyKnown(value types.Value, place *expr.Expr, unknown [][]types.String) *expr.Expr {
	if len(unknown) == 0 {
		return expr.Lit(value)
	}
	below := map[types.String][][]types.String{}
	record, _ := value.(types.Record)
	names := slices.Collect(record.Keys())
	for _, path := range unknown {
		if len(path) == 0 {
			return place
		}
		below[path[0]], names = append(below[path[0]], path[1:]), append(names, path[0])
	}
	slices.Sort(names)
	literal := &expr.Expr{Op: expr.Record, Keys: slices.Compact(names)}
	for _, name := range literal.Keys {
		field, _ := record.Get(name)
		literal.Args = append(literal.Args, partlyKnown(field, &expr.Expr{Op: expr.Attr, Name: name, Args: []*expr.Expr{place}, Given: true}, below[name]))
	}
	return literal
}

// resultOf turns a part of a residual back into a result.
func resultOf(residual *expr.Expr) Result {
	switch residual.Op {
	case expr.Literal:
		return known(residual.Value)
	case expr.Error:
		return Result{State: Errored, Residual: residual}
	default:
		return open(residual)
	}
}

// typeOfUnknown returns the type of the unknown principal or resource, if that is what the result is.
func (v *Evaluator) typeOfUnknown(r Result) (types.EntityType, bool) {
	switch {
	case r.State == Open && r.Residual.Op == expr.Principal:
		return v.request.Principal.Type, true
	case r.State == Open && r.Residual.Op == expr.Resource:
		return v.request.Resource.Type, true
	}
	return "", false
}

// neverEqual reports whether a is an unknown entity and b is known to be of another type.
func (v *Evaluator) neverEqual(a, b Result) bool {
	name, isUnknown := v.typeOfUnknown(a)
	uid, isEntity := b.Value.(types.EntityUID)
	return isUnknown && b.State == Known && (!isEntity || uid.Type != name)
}

func givesBoolean(e *expr.Expr) bool {
	return e.Op.IsTest() || e.Op == expr.And || e.Op == expr.Or || e.Op == expr.Not
}

// CanFail reports whether a residual that should give a boolean might give an error instead.
// It trusts the types of the request, which has been validated. It does not trust entity data, which may break the schema.
func CanFail(e *expr.Expr) bool {
	switch e.Op {
	case expr.And, expr.Or, expr.Not:
		return slices.ContainsFunc(e.Args, CanFail)
	case expr.Literal:
		_, isBool := e.Value.(types.Boolean)
		return !isBool
	case expr.Equal, expr.NotEqual:
		return !alwaysHasValue(e.Args[0]) || !alwaysHasValue(e.Args[1])
	case expr.Has, expr.Is:
		return !isEntity(e.Args[0])
	case expr.In:
		return !isEntity(e.Args[0]) || !isEntity(e.Args[1])
	default:
		return !isUnknownContext(e)
	}
}

func alwaysHasValue(e *expr.Expr) bool {
	switch e.Op {
	case expr.Literal, expr.Principal, expr.Resource:
		return true
	case expr.Record, expr.Set:
		return !slices.ContainsFunc(e.Args, func(arg *expr.Expr) bool { return !alwaysHasValue(arg) })
	default:
		return isUnknownContext(e)
	}
}

func isEntity(e *expr.Expr) bool {
	_, isUID := e.Value.(types.EntityUID)
	return isUID || e.Op == expr.Principal || e.Op == expr.Resource
}

// isUnknownContext reports whether e is one of the unknown context values itself, rather than something read from one.
func isUnknownContext(e *expr.Expr) bool { return e.Op == expr.Attr && e.Given }
