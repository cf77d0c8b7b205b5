package expr

import (
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
)

const (
	// maxSigns is how many `!` or `-` Cedar's grammar allows in a row.
	maxSigns = 4
	// maxChain is the most operands that are joined from left to right. Each `&&` or `||` is two levels of JSON,
	// and Rust Cedar reads 128 levels.
	maxChain = 8
)

// portable rewrites what cedar-go would print in a form that Rust Cedar refuses or reads differently.
// The result has the same value, and fails on the same data.
func (e *Expr) portable() *Expr {
	if e.Op == Literal {
		return portableLiteral(e.Value)
	}
	args := make([]*Expr, len(e.Args))
	for i, arg := range e.Args {
		args[i] = arg.portable()
	}
	if e.Op == And || e.Op == Or {
		return balanced(e.Op, args)
	}
	if e = e.With(args...); e.LosesBrackets() {
		args[0] = New(If, True, args[0], False) // cedar-go always puts brackets around an `if` here.
	}
	return e
}

// LosesBrackets reports whether cedar-go prints the first operand without brackets that Cedar's grammar needs,
// as in `!!!!!a`, `!-a` and `-1.isEmpty()`.
func (e *Expr) LosesBrackets() bool {
	switch e.Op {
	case Not, Negate:
		operand, signs := e, 0
		for ; operand.Op == e.Op && signs <= maxSigns; signs++ {
			operand = operand.Args[0]
		}
		return signs > maxSigns || operand.Op == Not || operand.Op == Negate || e.Op == Not && operand.isNegativeNumber()
	case Attr, GetTag, HasTag, Contains, ContainsAll, ContainsAny, IsEmpty, Call:
		return len(e.Args) > 0 && e.Args[0].isNegativeNumber()
	default:
		return false
	}
}

func (e *Expr) isNegativeNumber() bool {
	number, _ := e.Value.(types.Long)
	return number < 0
}

// balanced splits a long chain into halves, which keeps the order of evaluation.
func balanced(op Op, operands []*Expr) *Expr {
	if len(operands) <= maxChain {
		return New(op, operands...)
	}
	half := len(operands) / 2
	return New(op, balanced(op, operands[:half]), balanced(op, operands[half:]))
}

// portableLiteral returns an expression that computes the value, if the value cannot be printed as it is.
func portableLiteral(value types.Value) *Expr {
	var built *Expr
	switch value := value.(type) {
	case types.Datetime:
		if !cedarjson.HasFourDigitYear(value) {
			epoch, since := types.NewDatetimeFromMillis(0), types.NewDurationFromMillis(value.Milliseconds())
			return &Expr{Op: Call, Name: "offset", Args: []*Expr{Lit(epoch), Lit(since)}}
		}
	case types.Set:
		built = New(Set)
		for member := range value.All() {
			built.Args = append(built.Args, portableLiteral(member))
		}
	case types.Record:
		built = &Expr{Op: Record, Keys: slices.Sorted(value.Keys())}
		for _, key := range built.Keys {
			field, _ := value.Get(key)
			built.Args = append(built.Args, portableLiteral(field))
		}
	}
	isComputed := func(arg *Expr) bool { return arg.Op != Literal }
	if built == nil || !slices.ContainsFunc(built.Args, isComputed) && !slices.ContainsFunc(built.Keys, cedarjson.IsReserved) {
		return Lit(value)
	}
	if built.Op == Set { // A set gives its members in no fixed order.
		slices.SortFunc(built.Args, func(a, b *Expr) int { return strings.Compare(a.String(), b.String()) })
	}
	return built
}
