package manifest

import (
	"cmp"
	"slices"
)

func compareNodes(a, b *Node) int {
	if a.kind == StepVariable && b.kind == StepVariable {
		return cmp.Compare(a.expr.Op, b.expr.Op)
	}
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.name, b.name))
}

func compareUses(a, b Use) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.operand, b.operand))
}

// merge returns the union of two tries. It shares every subtree that only one of them has.
func merge(a, b *Node) *Node {
	return &Node{
		pathStep: a.pathStep,
		uses:     mergeSorted(a.uses, b.uses, compareUses, mergeUses),
		children: mergeSorted(a.children, b.children, compareNodes, merge),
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
	a.policies = mergeSorted(a.policies, b.policies, cmp.Compare, func(id, _ string) string { return id })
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

// nodeBuilder is a Node to which paths are still being added.
type nodeBuilder struct {
	step     pathStep
	uses     map[useKey]*Use
	children map[pathStep]*nodeBuilder // by the step without its expr
}

type useKey struct {
	kind    UseKind
	operand string
}

func (b *nodeBuilder) child(step pathStep) *nodeBuilder {
	key := pathStep{kind: step.kind, name: step.name}
	if b.children == nil {
		b.children = map[pathStep]*nodeBuilder{}
	}
	if b.children[key] == nil {
		b.children[key] = &nodeBuilder{step: step}
	}
	return b.children[key]
}

func (b *nodeBuilder) addUse(use Use, policy string) {
	key := useKey{use.kind, use.operand}
	if b.uses == nil {
		b.uses = map[useKey]*Use{}
	}
	stored := b.uses[key]
	if stored == nil {
		stored = &Use{kind: use.kind, operand: use.operand, expr: use.expr}
		b.uses[key] = stored
	}
	stored.policies = append(stored.policies, policy)
}

// addPath adds a path that starts at a root.
func (b *nodeBuilder) addPath(path *accessPath, policy string) {
	for ; path.rest != nil; path = path.rest {
		b = b.child(path.step)
	}
	b.addUse(path.use, policy)
}

func (b *nodeBuilder) build() *Node {
	node := &Node{pathStep: b.step}
	for _, use := range b.uses {
		slices.Sort(use.policies)
		use.policies = slices.Compact(use.policies)
		node.uses = append(node.uses, *use)
	}
	for _, child := range b.children {
		node.children = append(node.children, child.build())
	}
	slices.SortFunc(node.uses, compareUses)
	slices.SortFunc(node.children, compareNodes)
	return node
}
