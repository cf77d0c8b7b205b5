// Package expr is the form in which Shingle analyses, evaluates and translates Cedar expressions.
// One node type keeps each of those walks to one switch. Start with Expr; order.go has the rules that the walks share.
package expr

import "github.com/cedar-policy/cedar-go/types"

// Op is the operation of a node.
type Op uint8

// The operations, with the fields that they use beside Args.
const (
	Literal Op = iota // Value
	Principal
	Action
	Resource
	Context
	And // two or more Args, evaluated in order
	Or  // likewise
	Not
	If
	Equal
	NotEqual
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
	Add
	Subtract
	Multiply
	Negate
	Attr // Name
	Has  // Name
	GetTag
	HasTag
	In
	Is   // Name; `a is T in b` is written as `a is T && a in b`
	Like // Pattern
	Contains
	ContainsAll
	ContainsAny
	IsEmpty
	Set
	Record // Keys, one for each of Args
	Call   // Name: an extension function, whose receiver is the first of Args
	Error  // Name: a message. Only a residual has these; it stands for an evaluation that failed.
)

// Expr is an immutable expression.
type Expr struct {
	Op Op
	// Given marks an Attr in a residual that reads an unknown context value. The request holds it, so it cannot fail.
	Given   bool
	Args    []*Expr
	Name    types.String
	Value   types.Value
	Keys    []types.String
	Pattern types.Pattern
}

// Shared leaves.
var (
	True         = Lit(types.True)
	False        = Lit(types.False)
	PrincipalVar = &Expr{Op: Principal}
	ActionVar    = &Expr{Op: Action}
	ResourceVar  = &Expr{Op: Resource}
	ContextVar   = &Expr{Op: Context}
)

// Lit returns a literal.
func Lit(value types.Value) *Expr { return &Expr{Op: Literal, Value: value} }

// New returns a node for an operation that has only arguments.
func New(op Op, args ...*Expr) *Expr { return &Expr{Op: op, Args: args} }

// With returns the same operation over other arguments.
func (e *Expr) With(args ...*Expr) *Expr {
	changed := *e
	changed.Args = args
	return &changed
}

// Join returns the And or the Or of any number of operands.
func Join(op Op, operands ...*Expr) *Expr {
	switch len(operands) {
	case 0:
		return Lit(types.Boolean(op == And))
	case 1:
		return operands[0]
	}
	return New(op, operands...)
}

// Any reports whether the test holds for the node or for one beneath it.
func (e *Expr) Any(test func(*Expr) bool) bool {
	if test(e) {
		return true
	}
	for _, arg := range e.Args {
		if arg.Any(test) {
			return true
		}
	}
	return false
}
