// Package index finds the policies whose scopes may hold for a request, at a cost that does not grow with the others.
package index

import (
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Up to this many changes are kept beside the trees of an earlier bundle. One more, and the trees are built anew.
const mostChanges = 256

// Index is immutable.
type Index struct {
	base    *bundle.Bundle
	trees   forest // of base
	added   forest
	removed map[*bundle.Policy]bool
}

// forest holds, for each action, a tree for every action scope that it satisfies. Actions share the trees.
type forest map[*schema.Action][]*node

// New indexes a bundle, and reuses the previous index, which may be nil, if little has changed.
func New(b *bundle.Bundle, previous *Index) *Index {
	if previous != nil && previous.base.Schema() == b.Schema() {
		if added, removed := b.Changes(previous.base); len(added)+len(removed) <= mostChanges {
			index := &Index{base: previous.base, trees: previous.trees, added: plant(b.Schema(), added), removed: map[*bundle.Policy]bool{}}
			for _, policy := range removed {
				index.removed[policy] = true
			}
			return index
		}
	}
	return &Index{base: b, trees: plant(b.Schema(), slices.Collect(b.Policies()))}
}

func plant(s *schema.Schema, policies []*bundle.Policy) forest {
	groups := map[string][]*bundle.Policy{}
	var key []byte
	for _, policy := range policies {
		key = append(key[:0], byte(policy.Action.Relation))
		for _, action := range policy.Action.Entities {
			key = fmt.Appendf(key, "%s %d %s", string(action.Type), len(action.ID), string(action.ID))
		}
		groups[string(key)] = append(groups[string(key)], policy)
	}
	trees := forest{}
	if len(groups) == 0 {
		return trees
	}
	actions := s.Actions()
	for _, group := range groups {
		tree, scope := new(grow(group, principalEqual)), group[0].Action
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
