package sqlfilter

import (
	"slices"
	"strings"
)

func (t *translator) allOf(args ...*node) *node { return t.combine(andNode, args) }

func (t *translator) anyOf(args ...*node) *node { return t.combine(orNode, args) }

func opposite(kind nodeKind) nodeKind { return andNode + orNode - kind }

// negation cancels double negations, so that `forbid unless { resource.org == x }` becomes a test that an index can serve.
func (t *translator) negation(n *node) *node {
	switch {
	case n.kind == notNode:
		return n.args[0]
	case n.kind == orNode, n.isConstant(), n.kind == andNode && slices.ContainsFunc(n.args, func(arg *node) bool { return arg.kind == notNode }):
		negated := make([]*node, len(n.args))
		for i, arg := range n.args {
			negated[i] = t.negation(arg)
		}
		return t.combine(opposite(n.kind), negated)
	}
	return t.intern(node{kind: notNode, args: []*node{n}})
}

// combine joins conditions with AND or OR, and says only once what several of them share.
func (t *translator) combine(kind nodeKind, args []*node) *node {
	args = t.flatten(kind, args)
	if len(args) > 1 {
		args = t.flatten(kind, t.factor(kind, args))
		args = t.flatten(kind, t.mergeAlike(kind, args))
	}
	if kind == andNode {
		args = withoutImpliedNotNull(args)
	}
	if len(args) == 1 {
		return args[0]
	}
	return t.intern(node{kind: kind, args: args})
}

// flatten drops repeats and inner brackets. If the operands settle the outcome, it returns just that constant.
func (t *translator) flatten(kind nodeKind, args []*node) (flat []*node) {
	seen := make(map[*node]bool, len(args))
	for _, arg := range args {
		for _, operand := range arg.operands(kind) {
			if !seen[operand] {
				seen[operand], flat = true, append(flat, operand)
			}
		}
	}
	if slices.ContainsFunc(flat, func(n *node) bool { return n.isConstant() || n.kind == notNode && seen[n.args[0]] }) {
		return []*node{t.intern(node{kind: opposite(kind)})}
	}
	return flat
}

// factor turns `a AND x OR a AND y` into `a AND (x OR y)`, and likewise with AND and OR swapped. Each term goes with its most widely shared operand.
func (t *translator) factor(kind nodeKind, terms []*node) []*node {
	inner := opposite(kind)
	uses := countOperands(inner, terms)
	mostShared := func(term *node) *node {
		return slices.MaxFunc(term.operands(inner), func(a, b *node) int { return uses[a] - uses[b] })
	}
	return mergeGroups(terms, mostShared, func(_ *node, group []*node) *node {
		inGroup := countOperands(inner, group)
		isShared := func(operand *node) bool { return inGroup[operand] == len(group) }
		rests := mapSlice(group, func(term *node) *node {
			return t.combine(inner, slices.DeleteFunc(slices.Clone(term.operands(inner)), isShared))
		})
		shared := slices.DeleteFunc(slices.Clone(group[0].operands(inner)), func(operand *node) bool { return !isShared(operand) })
		return t.combine(inner, append(shared, t.combine(kind, rests)))
	})
}

func countOperands(kind nodeKind, terms []*node) map[*node]int {
	uses := map[*node]int{}
	for _, term := range terms {
		for _, operand := range term.operands(kind) {
			uses[operand]++
		}
	}
	return uses
}

// mergeAlike makes one list of the ids for a column, and one subquery of those that look up the same rows.
func (t *translator) mergeAlike(kind nodeKind, terms []*node) []*node {
	type likeness struct {
		kind   nodeKind
		column string
		lookup *lookup
		single *node
	}
	like := func(n *node) likeness {
		switch {
		case n.kind == idsNode && kind == orNode, n.kind == notNode && kind == andNode,
			n.kind == lookupNode && (kind == orNode || n.lookup.unique):
			return likeness{kind: n.kind, column: n.column.SQL, lookup: n.lookup}
		}
		return likeness{single: n}
	}
	return mergeGroups(terms, like, func(_ likeness, group []*node) *node {
		merged := *group[0]
		merged.args, merged.ids = nil, nil
		for _, n := range group {
			merged.args, merged.ids = append(merged.args, n.args...), append(merged.ids, n.ids...)
		}
		switch merged.kind {
		case idsNode:
			return t.idsIn(merged.column, merged.ids, merged.entities)
		case lookupNode:
			return t.lookUp(merged.lookup, t.combine(kind, merged.args))
		}
		return t.noneOf(merged.args)
	})
}

// noneOf merges conditions before it negates them, so that many forbids share their subqueries as permits do.
func (t *translator) noneOf(conditions []*node) *node {
	var negated []*node
	for _, merged := range t.anyOf(conditions...).operands(orNode) {
		negated = append(negated, t.negation(merged))
	}
	return t.intern(node{kind: andNode, args: negated})
}

// withoutImpliedNotNull drops `x IS NOT NULL` beside a conjunct that cannot hold if x is NULL.
func withoutImpliedNotNull(conjuncts []*node) []*node {
	return slices.DeleteFunc(slices.Clone(conjuncts), func(test *node) bool {
		column := test.notNullColumn()
		return column != "" && slices.ContainsFunc(conjuncts, func(other *node) bool { return other.needs(column) })
	})
}

// needs reports whether the condition holds only if the column is not NULL.
func (n *node) needs(column string) bool {
	switch n.kind {
	case andNode:
		return slices.ContainsFunc(n.args, func(arg *node) bool { return arg.needs(column) })
	case orNode:
		return !slices.ContainsFunc(n.args, func(arg *node) bool { return !arg.needs(column) })
	case idsNode:
		return n.column.SQL == column
	case lookupNode:
		return n.lookup.outer.SQL == column
	case textNode:
		words := strings.Fields(strings.TrimPrefix(n.texts[0], "NOT "))
		compares := len(words) == 3 && strings.Trim(words[1], "<=>") == "" && words[1] != "<=>"
		return len(n.args) == 0 && (len(words) == 1 || compares) && words[0] == column
	}
	return false
}

// mergeGroups replaces the terms that have the same key by one, which stands where the first stood.
func mergeGroups[Key comparable](terms []*node, keyOf func(*node) Key, merge func(Key, []*node) *node) []*node {
	var keys []Key
	groups := map[Key][]*node{}
	for _, term := range terms {
		key := keyOf(term)
		if groups[key] == nil {
			keys = append(keys, key)
		}
		groups[key] = append(groups[key], term)
	}
	merged := make([]*node, len(keys))
	for i, key := range keys {
		if merged[i] = groups[key][0]; len(groups[key]) > 1 {
			merged[i] = merge(key, groups[key])
		}
	}
	return merged
}
