// Package index finds the policies whose scopes may hold for a request. The cost does not grow with the number of other policies.
// Start with Search.Run; tree.go has the structure that it searches.
package index

import (
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// A new index shares the trees of the previous one and lists the changes beside them. Past this many changes it builds new trees.
const maxChanges = 256

// Index is immutable.
type Index struct {
	base    *bundle.Bundle
	trees   treesByAction // of base
	added   treesByAction
	removed map[*bundle.Policy]bool
}

// treesByAction holds, for each action, a tree for every action scope that it satisfies. Actions share the trees.
type treesByAction map[*schema.Action][]*node

// New indexes a bundle, and reuses the previous index, which may be nil, if little has changed.
func New(b *bundle.Bundle, previous *Index) *Index {
	if previous != nil && previous.base.Schema() == b.Schema() {
		if added, removed := b.Changes(previous.base); len(added)+len(removed) <= maxChanges {
			index := &Index{base: previous.base, trees: previous.trees, added: buildTrees(b.Schema(), added), removed: map[*bundle.Policy]bool{}}
			for _, policy := range removed {
				index.removed[policy] = true
			}
			return index
		}
	}
	return &Index{base: b, trees: buildTrees(b.Schema(), slices.Collect(b.Policies()))}
}

func buildTrees(s *schema.Schema, policies []*bundle.Policy) treesByAction {
	groups := map[string][]*bundle.Policy{}
	var key []byte
	for _, policy := range policies {
		key = append(key[:0], byte(policy.Action.Relation))
		for _, action := range policy.Action.Entities {
			key = fmt.Appendf(key, "%s %d %s", string(action.Type), len(action.ID), string(action.ID))
		}
		groups[string(key)] = append(groups[string(key)], policy)
	}
	trees := treesByAction{}
	if len(groups) == 0 {
		return trees
	}
	actions := s.Actions()
	for _, group := range groups {
		tree, scope := new(buildNode(group, principalEqual)), group[0].Action
		within := actions
		if scope.Relation != bundle.Any {
			within = nil
		}
		for _, uid := range scope.Entities {
			if within = append(within, s.Action(uid)); scope.Relation == bundle.In {
				within = append(within, s.Action(uid).Members...)
			}
		}
		for _, action := range within {
			if have := trees[action]; len(have) == 0 || have[len(have)-1] != tree {
				trees[action] = append(have, tree)
			}
		}
	}
	return trees
}
