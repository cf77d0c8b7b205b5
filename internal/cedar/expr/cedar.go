package expr

import (
	"fmt"
	"strings"

	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"
	"github.com/cedar-policy/cedar-go/x/exp/eval"
)

// FromCedar converts one of cedar-go's expressions, and computes its constant sets, records and extension values once.
func FromCedar(node ast.IsNode) *Expr {
	e := convert(node)
	if e.Op != Set && e.Op != Record && e.Op != Call {
		return e
	}
	for _, arg := range e.Args {
		if arg.Op != Literal {
			return e
		}
	}
	if value, err := e.Compute(); err == nil {
		return Lit(value)
	}
	return e
}

// Compute has cedar-go evaluate an expression that reads no variable and no entity.
func (e *Expr) Compute() (types.Value, error) {
	return eval.Eval(e.node().AsIsNode(), eval.Env{Entities: types.EntityMap{}})
}

var variables = map[types.String]*Expr{"principal": PrincipalVar, "action": ActionVar, "resource": ResourceVar, "context": ContextVar}

func convert(node ast.IsNode) *Expr {
	switch n := node.(type) {
	case ast.NodeValue:
		return Lit(n.Value)
	case ast.NodeTypeVariable:
		return variables[n.Name]
	case ast.NodeTypeAnd:
		return chain(And, n.BinaryNode)
	case ast.NodeTypeOr:
		return chain(Or, n.BinaryNode)
	case ast.NodeTypeNot:
		return from(Not, "", n.Arg)
	case ast.NodeTypeIfThenElse:
		return from(If, "", n.If, n.Then, n.Else)
	case ast.NodeTypeEquals:
		return from(Equal, "", n.Left, n.Right)
	case ast.NodeTypeNotEquals:
		return from(NotEqual, "", n.Left, n.Right)
	case ast.NodeTypeLessThan:
		return from(Less, "", n.Left, n.Right)
	case ast.NodeTypeLessThanOrEqual:
		return from(LessOrEqual, "", n.Left, n.Right)
	case ast.NodeTypeGreaterThan:
		return from(Greater, "", n.Left, n.Right)
	case ast.NodeTypeGreaterThanOrEqual:
		return from(GreaterOrEqual, "", n.Left, n.Right)
	case ast.NodeTypeAdd:
		return from(Add, "", n.Left, n.Right)
	case ast.NodeTypeSub:
		return from(Subtract, "", n.Left, n.Right)
	case ast.NodeTypeMult:
		return from(Multiply, "", n.Left, n.Right)
	case ast.NodeTypeNegate:
		return from(Negate, "", n.Arg)
	case ast.NodeTypeAccess:
		return from(Attr, n.Value, n.Arg)
	case ast.NodeTypeHas:
		return from(Has, n.Value, n.Arg)
	case ast.NodeTypeGetTag:
		return from(GetTag, "", n.Left, n.Right)
	case ast.NodeTypeHasTag:
		return from(HasTag, "", n.Left, n.Right)
	case ast.NodeTypeIn:
		return from(In, "", n.Left, n.Right)
	case ast.NodeTypeIs:
		return from(Is, types.String(n.EntityType), n.Left)
	case ast.NodeTypeIsIn:
		is := from(Is, types.String(n.EntityType), n.Left)
		return New(And, is, New(In, is.Args[0], FromCedar(n.Entity)))
	case ast.NodeTypeLike:
		return &Expr{Op: Like, Args: []*Expr{FromCedar(n.Arg)}, Pattern: n.Value}
	case ast.NodeTypeContains:
		return from(Contains, "", n.Left, n.Right)
	case ast.NodeTypeContainsAll:
		return from(ContainsAll, "", n.Left, n.Right)
	case ast.NodeTypeContainsAny:
		return from(ContainsAny, "", n.Left, n.Right)
	case ast.NodeTypeIsEmpty:
		return from(IsEmpty, "", n.Arg)
	case ast.NodeTypeSet:
		return from(Set, "", n.Elements...)
	case ast.NodeTypeExtensionCall:
		return from(Call, types.String(n.Name), n.Args...)
	case ast.NodeTypeRecord:
		record := &Expr{Op: Record}
		for _, element := range n.Elements {
			record.Keys, record.Args = append(record.Keys, element.Key), append(record.Args, FromCedar(element.Value))
		}
		return record
	}
	// A newer cedar-go has grown the language. Guessing what the node reads could give a wrong allow.
	panic(fmt.Sprintf("expr: unknown Cedar node %T", node))
}

func from(op Op, name types.String, nodes ...ast.IsNode) *Expr {
	e := &Expr{Op: op, Name: name, Args: make([]*Expr, len(nodes))}
	for i, node := range nodes {
		e.Args[i] = FromCedar(node)
	}
	return e
}

func chain(op Op, pair ast.BinaryNode) *Expr {
	left, right := FromCedar(pair.Left), FromCedar(pair.Right)
	if left.Op != op {
		return New(op, left, right)
	}
	left.Args = append(left.Args, right)
	return left
}

var binaries = map[Op]func(ast.Node, ast.Node) ast.Node{
	And: ast.Node.And, Or: ast.Node.Or, Equal: ast.Node.Equal, NotEqual: ast.Node.NotEqual,
	Less: ast.Node.LessThan, LessOrEqual: ast.Node.LessThanOrEqual,
	Greater: ast.Node.GreaterThan, GreaterOrEqual: ast.Node.GreaterThanOrEqual,
	Add: ast.Node.Add, Subtract: ast.Node.Subtract, Multiply: ast.Node.Multiply,
	GetTag: ast.Node.GetTag, HasTag: ast.Node.HasTag, In: ast.Node.In,
	Contains: ast.Node.Contains, ContainsAll: ast.Node.ContainsAll, ContainsAny: ast.Node.ContainsAny,
}

// Cedar converts the expression to an equivalent in cedar-go's form, whose text and JSON Rust Cedar can read.
func (e *Expr) Cedar() ast.Node { return e.portable().node() }

func (e *Expr) node() ast.Node {
	args := make([]ast.Node, len(e.Args))
	for i, arg := range e.Args {
		args[i] = arg.node()
	}
	switch e.Op {
	case Literal:
		return ast.Value(e.Value)
	case Principal:
		return ast.Principal()
	case Action:
		return ast.Action()
	case Resource:
		return ast.Resource()
	case Context:
		return ast.Context()
	case Not:
		return ast.Not(args[0])
	case Negate:
		return ast.Negate(args[0])
	case If:
		return ast.IfThenElse(args[0], args[1], args[2])
	case Attr:
		return args[0].Access(e.Name)
	case Has:
		return args[0].Has(e.Name)
	case Is:
		return args[0].Is(types.EntityType(e.Name))
	case Like:
		return args[0].Like(e.Pattern)
	case IsEmpty:
		return args[0].IsEmpty()
	case Set:
		return ast.Set(args...)
	case Call:
		return ast.NewExtensionCall(types.Path(e.Name), args...)
	case Record:
		pairs := make(ast.Pairs, len(args))
		for i, arg := range args {
			pairs[i] = ast.Pair{Key: e.Keys[i], Value: arg}
		}
		return ast.Record(pairs)
	case Error:
		// Cedar has no literal for an error. This one fails whatever the data, and shows the reader why.
		return ast.Record(nil).Access("error: " + e.Name)
	default:
		node := args[0]
		for _, arg := range args[1:] {
			node = binaries[e.Op](node, arg)
		}
		return node
	}
}

// String returns the expression in Cedar's syntax.
func (e *Expr) String() string { return render(e.node()) }

// render cuts the expression out of a policy, the only thing that cedar-go prints.
func render(node ast.Node) string {
	text := string((*cedarast.Policy)(ast.Permit().When(node)).MarshalCedar())
	_, body, _ := strings.Cut(text, "when { ")
	return strings.TrimSuffix(body, " };")
}
