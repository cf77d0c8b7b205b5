package index

import (
	"hash/maphash"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

const (
	// A leaf's policies are tried one by one, and each stops a walk up the hierarchy as soon as it has its answer.
	maxLeafPolicies = 8
	// maxPrefetched bounds the conditions that are evaluated early to save a round.
	maxPrefetched = 256
	// Up to this many keys, a linear search is quicker than a map.
	maxLinearScan = 32
)

// level is the kind of scope constraint on which a node branches. Those that need no data come first,
// so that a policy which they rule out causes no load.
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

// required returns what the policy requires at this level, if anything.
func (l level) required(policy *bundle.Policy) (types.EntityUID, bool) {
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

func (l level) requires(policy *bundle.Policy, uid types.EntityUID) bool {
	required, _ := l.required(policy)
	return required == uid
}

// key is the hash of a uid. Policies whose uids collide share a node, which only adds candidates.
type key uint64

var seed = maphash.MakeSeed()

func keyOf(uid types.EntityUID) key { return key(maphash.Comparable(seed, uid)) }

// node is a leaf, or a branch on one level.
type node struct {
	level    level
	keys     []key // of the children
	children []node
	places   map[key]int32 // the index of each key; nil up to maxLinearScan keys
	rest     *node         // the policies with no constraint at this level

	policies []*bundle.Policy // of a leaf
	summary  *branchSummary
}

// branchSummary describes all the policies beneath a branch on `principal in` or `resource in`.
type branchSummary struct {
	uids         []types.EntityUID
	bodies       []*bundle.Body
	forbids      []*bundle.Policy
	resourceIsIn bool
}

func (n *node) child(k key) *node {
	if n.places != nil {
		if at, found := n.places[k]; found {
			return &n.children[at]
		}
	} else if at := slices.Index(n.keys, k); at >= 0 {
		return &n.children[at]
	}
	return nil
}

func buildNode(policies []*bundle.Policy, at level) node {
	if len(policies) <= maxLeafPolicies {
		at = leaf
	}
	return split(policies, at)
}

func split(policies []*bundle.Policy, at level) node {
	if at == leaf {
		return node{level: leaf, policies: policies}
	}
	n := node{level: at, places: map[key]int32{}}
	if at >= principalIn {
		n.summary = &branchSummary{}
	}
	var groups [][]*bundle.Policy
	var rest []*bundle.Policy
	for _, policy := range policies {
		uid, constrained := at.required(policy)
		if !constrained {
			rest = append(rest, policy)
			continue
		}
		k := keyOf(uid)
		place, seen := n.places[k]
		if !seen {
			place = int32(len(groups))
			n.places[k], n.keys, groups = place, append(n.keys, k), append(groups, nil)
		}
		if n.summary != nil {
			n.summary.add(policy, uid, !seen || !at.requires(groups[place][0], uid))
		}
		groups[place] = append(groups[place], policy)
	}
	if len(groups) == 0 {
		return split(policies, at+1)
	}
	if len(rest) > 0 {
		n.rest = new(buildNode(rest, at+1))
	}
	n.children = make([]node, len(groups))
	for i, group := range groups {
		// A request visits one child for each of the principal's ancestors, so even small leaves here would add up to many candidates.
		if at == principalIn && len(group) > 1 {
			n.children[i] = split(group, at+1)
		} else {
			n.children[i] = buildNode(group, at+1)
		}
	}
	if len(n.keys) <= maxLinearScan {
		n.places = nil
	}
	return n
}

func (s *branchSummary) add(policy *bundle.Policy, uid types.EntityUID, isNew bool) {
	if isNew {
		s.uids = append(s.uids, uid)
	}
	if !policy.Permit {
		s.forbids = append(s.forbids, policy)
	}
	s.resourceIsIn = s.resourceIsIn || policy.Resource.Relation == bundle.In
	if len(s.bodies) < maxPrefetched && !slices.Contains(s.bodies, policy.Body) {
		s.bodies = append(s.bodies, policy.Body)
	}
}
