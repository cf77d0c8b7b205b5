package manifest

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// Node is one step of a path, with the uses of the value there and the steps that follow. It is immutable.
// The condition `resource.owner.level > 3` gives the nodes resource, owner and level, and a use on level.
type Node struct {
	pathStep // zero in the top node of a trie, whose children are the roots
	uses     []Use
	children []*Node
}

// Kind says how the node is reached.
func (n Node) Kind() StepKind { return n.kind }

// Name names the step. Each [StepKind] says what it holds.
func (n Node) Name() string { return n.name }

// Entity returns the uid of a [StepEntity], and the zero uid for any other kind.
func (n Node) Entity() types.EntityUID {
	if n.kind != StepEntity {
		return types.EntityUID{}
	}
	uid, _ := n.expr.Value.(types.EntityUID)
	return uid
}

// Uses lists what policies do with the value at the node, sorted by kind and operand.
func (n Node) Uses() []Use { return slices.Clone(n.uses) }

// Children lists the steps that follow, in a stable order. They are steps into the value at the node
// if that is a record, and into the entity that it refers to if it is a uid.
func (n Node) Children() []Node {
	children := make([]Node, len(n.children))
	for i, child := range n.children {
		children[i] = *child
	}
	return children
}

// StepKind is how a node is reached. A later release may add kinds, so treat an unknown one as an error.
type StepKind uint8

// The kinds of steps. A root is one of the first two, and no other node is.
const (
	StepVariable    StepKind = iota // The name is "principal", "action", "resource" or "context".
	StepEntity                      // The name is the uid of an entity literal, in Cedar's syntax.
	StepAttribute                   // The name is that of an attribute or of a record's field.
	StepTag                         // The name is the tag's key.
	StepComputedTag                 // The name is a Cedar expression that gives the tag's key.
)

type pathStep struct {
	kind StepKind
	name string
	expr *expr.Expr // the root itself, or the key of a computed tag
}

var variableNames = [...]string{expr.Principal: "principal", expr.Action: "action", expr.Resource: "resource", expr.Context: "context"}

func variableStep(variable *expr.Expr) pathStep {
	return pathStep{kind: StepVariable, name: variableNames[variable.Op], expr: variable}
}

func entityStep(uid types.EntityUID) pathStep {
	return pathStep{kind: StepEntity, name: uid.String(), expr: expr.Lit(uid)}
}

func tagStep(key types.String) pathStep { return pathStep{kind: StepTag, name: string(key)} }

// Use is one way in which policies read a value. It is immutable.
type Use struct {
	kind     UseKind
	operand  string
	expr     *expr.Expr // the operand, if that is an expression
	policies []string
}

// Kind says what is done with the value.
func (u Use) Kind() UseKind { return u.kind }

// Operand returns what a set or the ancestors are searched for, as a Cedar expression. Whatever that expression reads
// has its own paths in the trie. For [UseInLinked] it is an entity type. It is empty for a use that searches nothing.
func (u Use) Operand() string { return u.operand }

// Literal returns the operand's value, if the operand is a constant such as Group::"admins" or ["a", "b"].
func (u Use) Literal() (types.Value, bool) {
	if u.expr == nil || u.expr.Op != expr.Literal {
		return nil, false
	}
	return u.expr.Value, true
}

// Policies lists the ids of the policies that have the use, sorted. A template's id stands for all its links.
func (u Use) Policies() []string { return slices.Clone(u.policies) }

// UseKind is what a policy does with a value. A later release may add kinds, so treat an unknown one as an error.
type UseKind uint8

// The kinds of uses. If the value is a uid, only UseIn and UseInLinked need the entity that it refers to.
const (
	UseExists          UseKind = iota // Only its presence matters.
	UseValue                          // It is read, but not the members or fields in it.
	UseWhole                          // It is read with every member and field.
	UseIsEmpty                        // The set is asked whether it has any member.
	UseContains                       // The set is searched for the operand's value.
	UseContainsMembers                // The set is searched for each member of the operand's value.
	UseIn                             // The ancestors are searched for the entity or entities that the operand gives.
	UseInLinked                       // The ancestors are searched for entities of one type, which template links name.
)

func (k UseKind) probesSet() bool { return k == UseContains || k == UseContainsMembers }

func (k UseKind) probesAncestors() bool { return k == UseIn || k == UseInLinked }
