package index

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/bundle"
	"github.com/shingle-authz/shingle/internal/eval"
	"github.com/shingle-authz/shingle/internal/reading"
	"github.com/shingle-authz/shingle/internal/schema"
)

// Search looks through an index for one pass at a time, and keeps its memory from one to the next.
type Search struct {
	// Candidates are the policies that may be in scope. The list is complete if the pass is settled and has not failed.
	Candidates []*bundle.Policy
	// Foreseen are the conditions of policies that wait for ancestors to be loaded.
	Foreseen []*bundle.Body

	request   *eval.Request
	pass      *reading.Pass
	ancestors []types.EntityUID // a stack, since one walk's children may start another
}

// Run finds the candidates for a request.
func (s *Search) Run(index *Index, action *schema.Action, request *eval.Request, pass *reading.Pass) {
	*s = Search{Candidates: s.Candidates[:0], Foreseen: s.Foreseen[:0], request: request, pass: pass, ancestors: s.ancestors[:0]}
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
	if n.branch == nil {
		s.Candidates = append(s.Candidates, n.policies...)
		return
	}
	s.visit(n.rest)
	uid, unknown := s.request.Resource, s.request.UnknownResource
	if n.level.isAboutPrincipal() {
		uid, unknown = s.request.Principal, s.request.UnknownPrincipal
	}
	switch {
	case n.level == principalIs || n.level == resourceIs:
		s.visit(n.children[types.EntityUID{Type: uid.Type}])
	case unknown:
		for _, child := range n.children {
			s.visit(child)
		}
	case n.level < principalIn:
		s.visit(n.children[uid])
	default:
		s.visitAncestors(n.branch, uid)
	}
}

func (s *Search) visitAncestors(b *branch, uid types.EntityUID) {
	start := len(s.ancestors)
	var status reading.Status
	s.ancestors, _, status = s.pass.Ancestors(s.ancestors, uid, b.keys)
	switch status {
	case reading.Ready:
		for _, ancestor := range s.ancestors[start:] {
			s.visit(b.children[ancestor])
		}
	case reading.Pending:
		s.Foreseen = append(s.Foreseen, b.bodies...)
		if b.resourceIsIn && !s.request.UnknownResource {
			s.pass.Climb(s.request.Resource)
		}
	}
	s.ancestors = s.ancestors[:start]
}
