package eval

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// To Cedar, `has`, `hasTag` and `in` are false of an entity that does not exist, which can switch off a forbid.
// Under Request.DenyForbidErrors, a forbid fails there instead, if the entity is the principal or the resource.
var (
	noPrincipal = errored("the principal does not exist")
	noResource  = errored("the resource does not exist")
)

// NoExistenceTest stands in a residual for the test of whether an unknown entity exists, where Cedar cannot write one.
var NoExistenceTest = &expr.Expr{Op: expr.Error, Name: "Cedar cannot tell whether the entity exists"}

// IsAbsence reports whether the result is such a failure, which Cedar itself would not report.
func (r Result) IsAbsence() bool {
	return r.Residual == noPrincipal.Residual || r.Residual == noResource.Residual
}

// unlessAbsent takes the result of `has`, `hasTag` or `in` on an object, and turns false into a failure where that is due.
func (v *Evaluator) unlessAbsent(test, object Result) Result {
	if !v.inDenyingForbid || test.State != Open && !test.Is(false) {
		return test
	}
	r := v.request
	test = failIf(v.isAbsent(object, expr.PrincipalVar, r.Principal, r.UnknownPrincipal), test, noPrincipal)
	return failIf(v.isAbsent(object, expr.ResourceVar, r.Resource, r.UnknownResource), test, noResource)
}

// failIf returns `test || absent && failure`.
func failIf(absent, test, failure Result) Result {
	switch {
	case test.State > Open || absent.Is(false):
		return test
	case absent.State > Open:
		return absent
	case absent.State == Open:
		failure = open(expr.New(expr.And, absent.Residual, failure.Residual))
	}
	if test.State == Known {
		return failure
	}
	return open(expr.New(expr.Or, test.Residual, failure.Residual))
}

// isAbsent evaluates whether the object is the entity that the variable stands for, and that entity does not exist.
func (v *Evaluator) isAbsent(object Result, variable *expr.Expr, uid types.EntityUID, unknown bool) Result {
	held, _ := object.Value.(types.EntityUID)
	switch {
	case object.State == Known && (held.Type != uid.Type || !unknown && held.ID != uid.ID),
		object.State == Open && !mayBe(object.Residual, variable),
		unknown && v.request.UnknownsExist,
		v.pass.Declared(uid.Type).Bare():
		return boolean(false)
	case unknown && object.State == Open:
		lacking := expr.New(expr.Not, v.exists(variable, uid.Type))
		if object.Residual == variable {
			return open(lacking)
		}
		return open(expr.New(expr.And, expr.New(expr.Equal, object.Residual, variable), lacking))
	case object.State == Known:
		uid = held
	}
	exists, status := v.pass.Exists(uid)
	switch {
	case status != rounds.Ready:
		return notReady(status)
	case exists || object.State == Known && !unknown:
		return boolean(!exists)
	case unknown:
		return open(expr.New(expr.Equal, variable, expr.Lit(uid)))
	}
	return open(expr.New(expr.Equal, object.Residual, expr.Lit(uid)))
}

// mayBe reports whether an open object may be the variable's entity while that does not exist.
// A path that starts at the variable cannot, since it fails at its first step.
func mayBe(object, variable *expr.Expr) bool {
	start := object
	for start.Op == expr.Attr || start.Op == expr.GetTag {
		start = start.Args[0]
	}
	return object == variable || start.Op != variable.Op
}

// exists writes the test of whether an unknown entity exists: it then has its required attributes.
func (v *Evaluator) exists(variable *expr.Expr, name types.EntityType) *expr.Expr {
	attrs := v.pass.Declared(name).Attrs
	for _, attr := range attrs.Names {
		if !attrs.Fields[attr].Optional {
			return &expr.Expr{Op: expr.Has, Name: attr, Args: []*expr.Expr{variable}}
		}
	}
	return NoExistenceTest
}

// denyingForbid is Policy for a forbid under Request.DenyForbidErrors, where false and a failure must be kept apart.
func (v *Evaluator) denyingForbid(p *bundle.Policy) Result {
	v.inDenyingForbid = true
	guards := v.pass.OpenGuards
	defer func() { v.inDenyingForbid, v.pass.OpenGuards = false, guards }()

	// Each scope is first taken as true of an absent entity, so that the other can still rule the policy out.
	var residuals, absences []*expr.Expr
	var failure Result
	for _, side := range v.sidesOf(p) {
		result := v.scope(side.scope, side.variable, *side.uid, side.unknown)
		absent := boolean(false)
		if side.scope.Relation == bundle.In && result.State <= Open && !result.Is(true) {
			absent = v.isAbsent(v.Eval(side.variable, facts.Presence), side.variable, *side.uid, side.unknown)
		}
		switch {
		case result.State == Pending || absent.State == Pending:
			v.pass.OpenGuards++
		case result.State == Errored || absent.State == Errored:
			return unreadable
		case absent.Is(true):
			failure = side.absent
		case absent.State == Open:
			residuals = append(residuals, expr.New(expr.Or, result.Residual, absent.Residual))
			absences = append(absences, expr.New(expr.Or, result.Residual, side.absent.Residual))
		case result.State == Open:
			residuals = append(residuals, result.Residual)
		case result.Is(false) && v.pass.OpenGuards > guards:
			return pending
		case result.Is(false):
			return result
		}
	}
	last := failure
	if failure.State != Errored {
		last = v.body(p, asBoolean)
	}
	residuals = append(residuals, absences...)
	switch {
	case v.pass.OpenGuards > guards || last.State == Pending:
		return pending
	case residuals == nil:
		return last
	case last.State == Open:
		return open(expr.New(expr.And, append(residuals, last.Residual)...))
	}
	return openChain(expr.And, residuals, last, asBoolean)
}

// side is the principal or the resource, with a policy's constraint on it.
type side struct {
	scope    *bundle.Scope
	variable *expr.Expr
	uid      *types.EntityUID
	unknown  bool
	absent   Result
}

func (v *Evaluator) sidesOf(p *bundle.Policy) [2]side {
	r := v.request
	return [2]side{
		{&p.Principal, expr.PrincipalVar, &r.Principal, r.UnknownPrincipal, noPrincipal},
		{&p.Resource, expr.ResourceVar, &r.Resource, r.UnknownResource, noResource},
	}
}
