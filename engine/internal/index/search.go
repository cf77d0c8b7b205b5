package index

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Search looks through an index for one pass at a time, and keeps its memory from one to the next.
type Search struct {
	// Candidates are the policies that may be in scope. The list is complete if the pass is settled and has not failed.
	Candidates []*bundle.Policy
	// ToPrefetch holds the conditions of policies that may become candidates once some ancestors are loaded.
	ToPrefetch []*bundle.Body

	request             *eval.Request
	pass                *rounds.Pass
	principal, resource ancestorKeys
	uids                []types.EntityUID
}

// ancestorKeys holds the keys of an entity and its ancestors. Once complete, it is reused for the rest of the pass.
type ancestorKeys struct {
	keys     []key
	complete bool
}

// Run finds the candidates for a request.
func (s *Search) Run(index *Index, action *schema.Action, request *eval.Request, pass *rounds.Pass) {
	s.Candidates, s.ToPrefetch, s.request, s.pass = s.Candidates[:0], s.ToPrefetch[:0], request, pass
	s.principal.complete, s.resource.complete = false, false
	for _, tree := range index.trees[action] {
		s.visit(tree)
	}
	if len(index.removed) > 0 {
		s.Candidates = slices.DeleteFunc(s.Candidates, func(policy *bundle.Policy) bool { return index.removed[policy] })
	}
	for _, tree := range index.added[action] {
		s.visit(tree)
	}
}

func (s *Search) visit(n *node) {
	if n == nil {
		return
	}
	if n.level == leaf {
		s.Candidates = append(s.Candidates, n.policies...)
		return
	}
	s.visit(n.rest)
	uid, unknown, above := &s.request.Resource, s.request.UnknownResource, &s.resource
	if n.level.isAboutPrincipal() {
		uid, unknown, above = &s.request.Principal, s.request.UnknownPrincipal, &s.principal
	}
	switch {
	case n.level == principalIs || n.level == resourceIs:
		s.visit(n.child(keyOf(types.EntityUID{Type: uid.Type})))
	case unknown:
		for i := range n.children {
			s.visit(&n.children[i])
		}
	case n.level < principalIn:
		s.visit(n.child(keyOf(*uid)))
	case above.complete || s.findAncestors(above, *uid, n.summary):
		// Visiting a child cannot change above.keys, since no later level searches this entity's ancestors.
		for _, k := range above.keys {
			s.visit(n.child(k))
		}
		if s.request.DenyForbidErrors && len(above.keys) == 1 {
			s.addForbidsOfAbsent(n, *uid)
		}
	}
}

// addForbidsOfAbsent adds the rest of a branch's forbids if the entity does not exist, since they then cannot be checked.
func (s *Search) addForbidsOfAbsent(n *node, uid types.EntityUID) {
	if len(n.summary.forbids) == 0 || s.pass.Declared(uid.Type).Bare() {
		return
	}
	if exists, status := s.pass.Exists(uid); exists || status != rounds.Ready {
		return
	}
	for _, policy := range n.summary.forbids {
		if required, _ := n.level.required(policy); keyOf(required) != keyOf(uid) {
			s.Candidates = append(s.Candidates, policy)
		}
	}
}

// findAncestors fills in the keys that a branch needs, and reports whether it could. If not, it notes what the branch's policies will read.
func (s *Search) findAncestors(l *ancestorKeys, uid types.EntityUID, branch *branchSummary) bool {
	var status rounds.Status
	s.uids, l.complete, status = s.pass.Ancestors(s.uids[:0], uid, branch.uids)
	if status == rounds.Pending {
		s.ToPrefetch = append(s.ToPrefetch, branch.bodies...)
		if branch.resourceIsIn && !s.request.UnknownResource {
			s.pass.PrefetchAncestors(s.request.Resource)
		}
	}
	l.keys = l.keys[:0]
	for _, ancestor := range s.uids {
		l.keys = append(l.keys, keyOf(ancestor))
	}
	slices.Sort(l.keys) // Two uids with the same hash would add their policies twice.
	l.keys = slices.Compact(l.keys)
	return status == rounds.Ready
}
