package manifest

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Declared types serve to describe a manifest. They never decide what is in it.

// rootType returns the declared type of a root.
func (r requestType) rootType(root Step) *schema.Type {
	switch root.Expr.Op {
	case expr.Principal:
		return schema.ReferenceTo(r.principal)
	case expr.Action:
		return schema.ReferenceTo(r.action.UID.Type)
	case expr.Resource:
		return schema.ReferenceTo(r.resource)
	case expr.Context:
		return r.action.Context
	}
	uid, _ := root.Expr.Value.(types.EntityUID)
	return schema.ReferenceTo(uid.Type)
}

// typeAfter returns the declared type of what a step leads to, or nil.
func typeAfter(s *schema.Schema, request requestType, from *schema.Type, step Step) *schema.Type {
	entity := s.Referenced(from)
	switch {
	case step.Kind == Variable || step.Kind == Entity:
		return request.rootType(step)
	case entity != nil && step.Kind == Attribute:
		return entity.Attrs.Field(types.String(step.Name))
	case entity != nil:
		return entity.Tags
	case step.Kind == Attribute:
		return from.Field(types.String(step.Name))
	}
	return nil
}
