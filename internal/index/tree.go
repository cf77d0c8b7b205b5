package index

import (
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/bundle"
)

const (
	// A leaf's policies are tried one by one, and each stops a walk up the hierarchy as soon as it has its answer.
	mostInLeaf = 8
	// mostForeseen bounds the conditions that are evaluated in the hope of saving a round.
	mostForeseen = 256
)

// level is a kind of scope constraint. Those that need no data come first, so that they can spare the loads of the others.
type level uint8

const (
	principalEqual level = iota
	resourceEqual
	principalIs
	resourceIs
	principalIn
	resourceIn
	leaf
)

func (l level) isAboutPrincipal() bool { return l%2 == 0 }

// keyOf returns what the policy requires at this level, if anything.
func (l level) keyOf(policy *bundle.Policy) (types.EntityUID, bool) {
	scope := &policy.Resource
	if l.isAboutPrincipal() {
		scope = &policy.Principal
	}
	switch l {
	case principalEqual, resourceEqual:
		return scope.Entity, scope.Relation == bundle.Equal
	case principalIs, resourceIs:
		return types.EntityUID{Type: scope.Is}, scope.Is != ""
	default:
		return scope.Entity, scope.Relation == bundle.In
	}
}

type node struct {
	policies []*bundle.Policy // of a leaf
	*branch                   // nil for a leaf
}

type branch struct {
	level    level
	children map[types.EntityUID]*node
	rest     *node // the policies with no constraint at this level

	// At the levels that walk a hierarchy, these sum up the children.
	keys         []types.EntityUID
	bodies       []*bundle.Body
	resourceIsIn bool
}

func grow(policies []*bundle.Policy, at level) *node {
	if len(policies) <= mostInLeaf || at == leaf {
		return &node{policies: policies}
	}
	keyed := map[types.EntityUID][]*bundle.Policy{}
	var rest []*bundle.Policy
	b := &branch{level: at}
	for _, policy := range policies {
		key, constrained := at.keyOf(policy)
		if !constrained {
			rest = append(rest, policy)
			continue
		}
		keyed[key] = append(keyed[key], policy)
		if at >= principalIn {
			b.sumUp(policy)
		}
	}
	if len(keyed) == 0 {
		return grow(policies, at+1)
	}
	b.rest, b.children = grow(rest, at+1), make(map[types.EntityUID]*node, len(keyed))
	for key, group := range keyed {
		b.children[key] = grow(group, at+1)
	}
	if at >= principalIn {
		b.keys = slices.Collect(maps.Keys(keyed))
	}
	return &node{branch: b}
}

func (b *branch) sumUp(policy *bundle.Policy) {
	b.resourceIsIn = b.resourceIsIn || policy.Resource.Relation == bundle.In
	if len(b.bodies) < mostForeseen && !slices.Contains(b.bodies, policy.Body) {
		b.bodies = append(b.bodies, policy.Body)
	}
}
