// Package eval evaluates Cedar over data that may not be loaded yet, and over variables that may be unknown.
// Start with Evaluator.Policy and Evaluator.Eval.
//
// Each call of Eval is told which parts of the value will be read. For `resource.owner.name`, the evaluation of `resource`
// is told "owner, and of that its name", so the source is asked for nothing more. When a guard waits for data,
// the evaluation goes on behind it anyway, so that the same round also loads what may be needed next.
package eval

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// State is the kind of a Result. When the operands of an operation differ in state, the greatest state is the operation's.
type State uint8

// The states.
const (
	Known   State = iota // it has a Value, complete as far as it was wanted
	Open                 // it depends on an unknown, as its Residual says
	Pending              // it waits for data
	Errored              // Cedar gives an error whatever the unknowns are, or its data could not be read
)

// Result is the outcome of an evaluation.
type Result struct {
	State    State
	Value    types.Value
	Residual *expr.Expr // if Errored, an expr.Error that says why
}

// Is reports whether the result is known to be this truth value.
func (r Result) Is(truth bool) bool {
	value, isBool := r.Value.(types.Boolean)
	return isBool && bool(value) == truth
}

func known(value types.Value) Result { return Result{Value: value} }

func boolean(truth bool) Result { return Result{Value: types.Boolean(truth)} }

func open(residual *expr.Expr) Result { return Result{State: Open, Residual: residual} }

func errored(cause types.String) Result {
	return Result{State: Errored, Residual: &expr.Expr{Op: expr.Error, Name: cause}}
}

var (
	pending     = Result{State: Pending}
	wrongType   = errored("a value has the wrong type")
	noEntity    = errored("the entity does not exist")
	noAttribute = errored("the attribute or tag is missing")
	overflow    = errored("integer overflow")
	badCall     = errored("an extension function failed")
	unreadable  = errored("the data cannot be read")
)

func notReady(status rounds.Status) Result {
	if status == rounds.Pending {
		return pending
	}
	return unreadable
}

// Request is what the variables stand for.
type Request struct {
	types.Request
	// Of an unknown principal or resource only the type counts.
	UnknownPrincipal, UnknownResource bool
	// OpenContext stands for a context that holds unknowns. See PartlyKnown.
	OpenContext *expr.Expr
	// DenyForbidErrors has a forbid fail where it reads a principal or resource that does not exist.
	DenyForbidErrors bool
	// UnknownsExist says that the unknown principal or resource will be one that exists, as in a list.
	UnknownsExist bool
}

// Evaluator evaluates for one pass at a time, and keeps its memory from one to the next.
type Evaluator struct {
	pass    *rounds.Pass
	request *Request
	// These hold the variables as values. Each is converted on first use, since that allocates.
	principal, action, resource, context types.Value

	inDenyingForbid bool // a forbid is being evaluated under DenyForbidErrors

	frames  []*frame
	depth   int
	targets []types.EntityUID
}

// frame is reusable memory for the parts that one node asks of its operand.
type frame struct {
	want   facts.Parts
	field  [1]facts.Field
	member [1]types.Value
}

// Begin readies the evaluator for a pass.
func (v *Evaluator) Begin(pass *rounds.Pass, request *Request) {
	*v = Evaluator{pass: pass, request: request, frames: v.frames, targets: v.targets}
}

func (v *Evaluator) push() *frame {
	if v.depth == len(v.frames) {
		v.frames = append(v.frames, &frame{})
	}
	v.depth++
	return v.frames[v.depth-1]
}

func (v *Evaluator) pop() { v.depth-- }

// Eval evaluates an expression. want names the parts of its value that the caller will read.
func (v *Evaluator) Eval(e *expr.Expr, want *facts.Parts) Result {
	switch e.Op {
	case expr.Literal:
		return known(e.Value)
	case expr.Principal:
		return variable(e, &v.principal, v.request.Principal, v.request.UnknownPrincipal)
	case expr.Resource:
		return variable(e, &v.resource, v.request.Resource, v.request.UnknownResource)
	case expr.Action:
		return variable(e, &v.action, v.request.Action, false)
	case expr.Context:
		return v.contextVariable()
	case expr.And, expr.Or:
		return v.chain(e, want)
	case expr.If:
		return v.conditional(e, want)
	case expr.Attr, expr.Has:
		return v.attribute(e, want)
	case expr.GetTag, expr.HasTag:
		return v.tag(e, want)
	case expr.In:
		return v.in(e)
	case expr.Contains, expr.ContainsAll, expr.ContainsAny:
		return v.contains(e)
	case expr.Not, expr.Negate, expr.Is, expr.Like, expr.IsEmpty:
		return v.unary(e)
	case expr.Set, expr.Record, expr.Call:
		return v.composite(e, want)
	case expr.Error:
		return Result{State: Errored, Residual: e}
	default:
		return v.binary(e)
	}
}

func variable(e *expr.Expr, boxed *types.Value, uid types.EntityUID, unknown bool) Result {
	if unknown {
		return open(e)
	}
	if *boxed == nil {
		*boxed = uid
	}
	return known(*boxed)
}

func (v *Evaluator) contextVariable() Result {
	if v.request.OpenContext != nil {
		return open(v.request.OpenContext)
	}
	if v.context == nil {
		v.context = v.request.Context
	}
	return known(v.context)
}

// prefetch evaluates an expression only for what it asks to be loaded.
func (v *Evaluator) prefetch(e *expr.Expr, want *facts.Parts) {
	v.pass.OpenGuards++
	v.prefetchFrom(v.Eval(e, want).Value, want)
	v.pass.OpenGuards--
}

// prefetchFrom asks for the wanted parts of a value that may turn out to be the result, such as one branch of an `if` whose guard waits for data.
func (v *Evaluator) prefetchFrom(value types.Value, want *facts.Parts) {
	switch value := value.(type) {
	case types.Record:
		v.prefetchFields(value, want.Fields)
	case types.EntityUID:
		if want.Parents {
			v.pass.PrefetchAncestors(value)
		}
		if len(want.Fields) == 0 && len(want.Tags) == 0 && want.Later.Tag == nil {
			return
		}
		if entity, status := v.pass.Read(value, want); status == rounds.Ready {
			v.prefetchFields(entity.Attrs, want.Fields)
			v.prefetchFields(entity.Tags, want.Tags)
		}
	}
}

func (v *Evaluator) prefetchFields(record types.Record, fields []facts.Field) {
	for _, field := range fields {
		value, _ := record.Get(field.Name)
		v.prefetchFrom(value, field.Parts)
	}
}

// combineOperands gives the result of an operation on two operands, when at least one of them is not Known.
func combineOperands(e *expr.Expr, left Result, leftWant *facts.Parts, right Result, rightWant *facts.Parts) Result {
	switch {
	case left.State > Open && left.State >= right.State:
		return left
	case right.State > Open:
		return right
	}
	return open(e.With(left.expr(leftWant), right.expr(rightWant)))
}

// expr turns a result that is not Pending into an expression for a residual. A value is cut down to the wanted parts.
func (r Result) expr(want *facts.Parts) *expr.Expr {
	if r.State == Known {
		return expr.Lit(facts.Cut(r.Value, want))
	}
	return r.Residual
}
