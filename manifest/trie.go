package manifest

import (
	"cmp"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// StepKind is how a node is reached.
type StepKind uint8

// The kinds of steps, with what Step.Name holds. The first two are roots.
const (
	Variable    StepKind = iota // the variable's name
	Entity                      // the uid, in Cedar's syntax
	Attribute                   // the name of the attribute or record field
	Tag                         // the tag's key
	ComputedTag                 // the expression that gives the key
)

// Step is one part of a path.
type Step struct {
	Kind StepKind
	Name string
	Expr *expr.Expr // the root itself, or the key of a tag
}

// UseKind is what a policy does with the value at the end of a path.
type UseKind uint8

// The kinds of uses, with what Use.Operand holds. No use follows a reference, except to its ancestors.
const (
	Exists          UseKind = iota // only whether it is there matters
	Value                          // it is read, but not the members or fields in it
	Whole                          // it is read with every member and field
	IsEmpty                        // the set is asked whether it has any member
	Contains                       // the set is probed for the value of an expression
	ContainsMembers                // the set is probed for each member of the value of an expression
	In                             // the ancestors are probed for the entity or entities that an expression gives
	InLinked                       // the ancestors are probed for entities of one type, which template links name
)

// Use is one way in which a value is read.
type Use struct {
	Kind     UseKind
	Operand  string
	Expr     *expr.Expr // the Operand, if that is an expression
	Policies []string   // sorted; a template stands for its links
}

// Node is a trie of paths. It is immutable, and request types share what they can of it.
// The top node has no step: its children are the roots.
type Node struct {
	Step
	Uses     []Use   // sorted
	Children []*Node // sorted
}

// From returns the expression that takes the step from its parent's.
func (s Step) From(parent *expr.Expr) *expr.Expr {
	switch s.Kind {
	case Attribute:
		return &expr.Expr{Op: expr.Attr, Name: types.String(s.Name), Args: []*expr.Expr{parent}}
	case Tag, ComputedTag:
		return expr.New(expr.GetTag, parent, s.Expr)
	default:
		return s.Expr
	}
}

func (k UseKind) probesSet() bool { return k == Contains || k == ContainsMembers }

func (k UseKind) probesAncestors() bool { return k == In || k == InLinked }

var variableNames = [...]string{expr.Principal: "principal", expr.Action: "action", expr.Resource: "resource", expr.Context: "context"}

func variableStep(variable *expr.Expr) Step {
	return Step{Kind: Variable, Name: variableNames[variable.Op], Expr: variable}
}

func entityStep(uid types.EntityUID) Step {
	return Step{Kind: Entity, Name: uid.String(), Expr: expr.Lit(uid)}
}

func tagStep(key types.String) Step { return Step{Kind: Tag, Name: string(key), Expr: expr.Lit(key)} }

func compareNodes(a, b *Node) int {
	if a.Kind == Variable && b.Kind == Variable {
		return cmp.Compare(a.Expr.Op, b.Expr.Op)
	}
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
}

func compareUses(a, b Use) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Operand, b.Operand))
}

// merge returns the union of two tries. It shares every subtree that only one of them has.
func merge(a, b *Node) *Node {
	return &Node{
		Step:     a.Step,
		Uses:     mergeSorted(a.Uses, b.Uses, compareUses, mergeUses),
		Children: mergeSorted(a.Children, b.Children, compareNodes, merge),
	}
}

func mergeAll(tries []*Node) *Node {
	switch len(tries) {
	case 0:
		return &Node{}
	case 1:
		return tries[0]
	}
	return merge(mergeAll(tries[:len(tries)/2]), mergeAll(tries[len(tries)/2:]))
}

func mergeUses(a, b Use) Use {
	a.Policies = mergeSorted(a.Policies, b.Policies, cmp.Compare, func(id, _ string) string { return id })
	return a
}

func mergeSorted[T any](a, b []T, compare func(T, T) int, join func(T, T) T) []T {
	if len(a) == 0 {
		return b
	}
	if len(b) == 0 {
		return a
	}
	merged := make([]T, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch order := compare(a[0], b[0]); {
		case order < 0:
			merged, a = append(merged, a[0]), a[1:]
		case order > 0:
			merged, b = append(merged, b[0]), b[1:]
		default:
			merged, a, b = append(merged, join(a[0], b[0])), a[1:], b[1:]
		}
	}
	return append(append(merged, a...), b...)
}

// draft is a Node that is still being built.
type draft struct {
	step     Step
	uses     map[useKey]*Use
	children map[Step]*draft // by the step without its Expr
}

type useKey struct {
	kind    UseKind
	operand string
}

func (d *draft) child(step Step) *draft {
	key := Step{Kind: step.Kind, Name: step.Name}
	if d.children == nil {
		d.children = map[Step]*draft{}
	}
	if d.children[key] == nil {
		d.children[key] = &draft{step: step}
	}
	return d.children[key]
}

func (d *draft) mark(use Use, policy string) {
	key := useKey{use.Kind, use.Operand}
	if d.uses == nil {
		d.uses = map[useKey]*Use{}
	}
	marked := d.uses[key]
	if marked == nil {
		marked = &Use{Kind: use.Kind, Operand: use.Operand, Expr: use.Expr}
		d.uses[key] = marked
	}
	marked.Policies = append(marked.Policies, policy)
}

// add records a whole path, from its root.
func (d *draft) add(path *demand, policy string) {
	for ; path.rest != nil; path = path.rest {
		d = d.child(path.step)
	}
	d.mark(path.use, policy)
}

func (d *draft) finish() *Node {
	node := &Node{Step: d.step}
	for _, use := range d.uses {
		slices.Sort(use.Policies)
		use.Policies = slices.Compact(use.Policies)
		node.Uses = append(node.Uses, *use)
	}
	for _, child := range d.children {
		node.Children = append(node.Children, child.finish())
	}
	slices.SortFunc(node.Uses, compareUses)
	slices.SortFunc(node.Children, compareNodes)
	return node
}
