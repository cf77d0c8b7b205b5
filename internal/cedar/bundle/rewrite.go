package bundle

import (
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// rewriter prepares a condition for cedar-go's validator, for one request type. The result means the same, but makes that
// validator give Rust Cedar's verdict, and in reasonable time. Only the validator sees it.
type rewriter struct {
	schema              *schema.Schema
	principal, resource types.EntityType
	action              *schema.Action
	accesses            int // how many attribute accesses it has seen so far
}

// shallowAccesses is the most attribute accesses that an operand may hold before hideLongPath wraps it.
const shallowAccesses = 6

func (r *rewriter) rewrite(node ast.IsNode) ast.IsNode {
	if known, settled := r.decideActionTest(node); settled {
		return ast.Boolean(known).AsIsNode()
	}
	if refused := r.mixedEntityTypes(node); refused != nil {
		return refused
	}
	switch n := node.(type) {
	case ast.NodeTypeIsIn: // cedar-go would check what follows `in` even where `is` is false.
		return r.rewrite(ast.NewNode(n.NodeTypeIs).And(ast.NewNode(n.Left).In(ast.NewNode(n.Entity))).AsIsNode())
	case ast.NodeTypeAccess:
		r.accesses++
		return r.hideLongPath(n.Arg).Access(n.Value).AsIsNode()
	case ast.NodeTypeHas:
		return r.hideLongPath(n.Arg).Has(n.Value).AsIsNode()
	case ast.NodeTypeHasTag:
		return ast.NewNode(r.rewrite(n.Left)).HasTag(r.hideIf(n.Right)).AsIsNode()
	case ast.NodeTypeGetTag:
		return ast.NewNode(r.rewrite(n.Left)).GetTag(r.hideIf(n.Right)).AsIsNode()
	case ast.NodeTypeExtensionCall:
		// Rust Cedar refuses a plus sign, which cedar-go does only after a space.
		if text, is := literalString(n.Args); is && strings.HasPrefix(text, "+") {
			return ast.NewExtensionCall(n.Name, ast.String(" "+text)).AsIsNode()
		}
	}
	return mapOperands(node, r.rewrite)
}

// decideActionTest evaluates a comparison of `action` with literals. cedar-go's validator does not,
// so in `action == A && context.x` it would demand that every action's context has x.
func (r *rewriter) decideActionTest(node ast.IsNode) (known, settled bool) {
	switch n := node.(type) {
	case ast.NodeTypeEquals:
		return r.equals(n.BinaryNode)
	case ast.NodeTypeNotEquals:
		known, settled = r.equals(n.BinaryNode)
		return !known, settled
	case ast.NodeTypeIn:
		groups := []ast.IsNode{n.Right}
		if set, isSet := n.Right.(ast.NodeTypeSet); isSet {
			groups = set.Elements
		}
		if !isAction(n.Left) || len(groups) == 0 {
			return false, false
		}
		for _, group := range groups {
			uid, is := literalUID(group)
			if !is || uid.Type != r.action.UID.Type {
				return false, false
			}
			known = known || r.action.In(uid)
		}
		return known, true
	}
	return false, false
}

func (r *rewriter) equals(pair ast.BinaryNode) (known, settled bool) {
	if isAction(pair.Right) {
		pair.Left, pair.Right = pair.Right, pair.Left
	}
	value, isLiteral := pair.Right.(ast.NodeValue)
	settled = isAction(pair.Left) && isLiteral
	return settled && r.action.UID.Equal(value.Value), settled
}

// hideLongPath wraps a long path in `if true then ...`. To describe a missing `has` test, cedar-go would otherwise
// check the path again at each step, which takes exponential time.
func (r *rewriter) hideLongPath(node ast.IsNode) ast.Node {
	before := r.accesses
	rewritten := ast.NewNode(r.rewrite(node))
	if r.accesses-before <= shallowAccesses {
		return rewritten
	}
	return ast.IfThenElse(ast.True(), rewritten, ast.True())
}

// hideIf wraps a tag's key in a record if the key is an `if`. cedar-go would otherwise print it in a message
// whose length doubles with each level of nesting.
func (r *rewriter) hideIf(node ast.IsNode) ast.Node {
	rewritten := ast.NewNode(r.rewrite(node))
	if _, isIf := node.(ast.NodeTypeIfThenElse); isIf {
		return ast.Record(ast.Pairs{{Key: "key", Value: rewritten}}).Access("key")
	}
	return rewritten
}

func isAction(node ast.IsNode) bool {
	variable, is := node.(ast.NodeTypeVariable)
	return is && variable.Name == "action"
}

func literalUID(node ast.IsNode) (types.EntityUID, bool) {
	literal, _ := node.(ast.NodeValue)
	uid, is := literal.Value.(types.EntityUID)
	return uid, is
}

func literalString(args []ast.IsNode) (string, bool) {
	if len(args) != 1 {
		return "", false
	}
	literal, _ := args[0].(ast.NodeValue)
	text, is := literal.Value.(types.String)
	return string(text), is
}

// mapOperands returns the node with each operand changed. It does not handle the accesses that rewrite rebuilds itself.
func mapOperands(node ast.IsNode, change func(ast.IsNode) ast.IsNode) ast.IsNode {
	one := func(operand ast.IsNode) ast.Node { return ast.NewNode(change(operand)) }
	all := func(operands []ast.IsNode) []ast.IsNode {
		changed := make([]ast.IsNode, len(operands))
		for i, operand := range operands {
			changed[i] = change(operand)
		}
		return changed
	}
	if pair, join := asPair(node); join != nil {
		return join(one(pair.Left), one(pair.Right)).AsIsNode()
	}
	switch n := node.(type) {
	case ast.NodeTypeIfThenElse:
		return ast.IfThenElse(one(n.If), one(n.Then), one(n.Else)).AsIsNode()
	case ast.NodeTypeNot:
		return ast.Not(one(n.Arg)).AsIsNode()
	case ast.NodeTypeNegate:
		return ast.Negate(one(n.Arg)).AsIsNode()
	case ast.NodeTypeIsEmpty:
		return one(n.Arg).IsEmpty().AsIsNode()
	case ast.NodeTypeLike:
		return one(n.Arg).Like(n.Value).AsIsNode()
	case ast.NodeTypeIs:
		return one(n.Left).Is(n.EntityType).AsIsNode()
	case ast.NodeTypeSet:
		return ast.NodeTypeSet{Elements: all(n.Elements)}
	case ast.NodeTypeExtensionCall:
		return ast.NodeTypeExtensionCall{Name: n.Name, Args: all(n.Args)}
	case ast.NodeTypeRecord:
		n.Elements = slices.Clone(n.Elements)
		for i := range n.Elements {
			n.Elements[i].Value = change(n.Elements[i].Value)
		}
		return n
	}
	return node
}

func asPair(node ast.IsNode) (ast.BinaryNode, func(ast.Node, ast.Node) ast.Node) {
	switch n := node.(type) {
	case ast.NodeTypeAnd:
		return n.BinaryNode, ast.Node.And
	case ast.NodeTypeOr:
		return n.BinaryNode, ast.Node.Or
	case ast.NodeTypeEquals:
		return n.BinaryNode, ast.Node.Equal
	case ast.NodeTypeNotEquals:
		return n.BinaryNode, ast.Node.NotEqual
	case ast.NodeTypeLessThan:
		return n.BinaryNode, ast.Node.LessThan
	case ast.NodeTypeLessThanOrEqual:
		return n.BinaryNode, ast.Node.LessThanOrEqual
	case ast.NodeTypeGreaterThan:
		return n.BinaryNode, ast.Node.GreaterThan
	case ast.NodeTypeGreaterThanOrEqual:
		return n.BinaryNode, ast.Node.GreaterThanOrEqual
	case ast.NodeTypeAdd:
		return n.BinaryNode, ast.Node.Add
	case ast.NodeTypeSub:
		return n.BinaryNode, ast.Node.Subtract
	case ast.NodeTypeMult:
		return n.BinaryNode, ast.Node.Multiply
	case ast.NodeTypeIn:
		return n.BinaryNode, ast.Node.In
	case ast.NodeTypeContains:
		return n.BinaryNode, ast.Node.Contains
	case ast.NodeTypeContainsAll:
		return n.BinaryNode, ast.Node.ContainsAll
	case ast.NodeTypeContainsAny:
		return n.BinaryNode, ast.Node.ContainsAny
	}
	return ast.BinaryNode{}, nil
}
