package engine

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/policy"
)

// Claims is what a verified token says of its principal. The requests with one token can share it, even concurrently.
type Claims rounds.Claims

// NewClaims checks claims against the bundle's schema. The attributes are laid over the source's, and the groups are added to its parents.
// A nil attribute is one that the token should give and does not. The source's value then holds.
// If the source lacks the principal and the schema requires the attribute, a request that reads it fails.
func NewClaims(b *policy.Bundle, principal types.EntityUID, attributes types.RecordMap, groups []types.EntityUID) (*Claims, error) {
	claims, err := rounds.NewClaims((*schema.Schema)(b.Schema()), principal, attributes, groups)
	return (*Claims)(claims), err
}

// mayReachTokenGroups reports whether the left side of an `in` may be the principal or lie beneath it, and a token gives that groups.
func (r *run) mayReachTokenGroups(member *expr.Expr) bool {
	if !r.request.supplied.HasGroups() {
		return false
	}
	principal, resource := r.request.Principal.Type, r.session.Schema.Entity(r.request.Resource.Type)
	return member.Op != expr.ResourceVar.Op || resource == nil || resource.Name == principal || slices.Contains(resource.Ancestors, principal)
}
