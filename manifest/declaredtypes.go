package manifest

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Declared types are used only to describe a manifest: its text, rounds and parts.
// They never decide what is in a trie, because stored data may break the schema.

// rootType returns the declared type of a root.
func (r declaredRequest) rootType(root pathStep) *schema.Type {
	switch root.expr.Op {
	case expr.Principal:
		return schema.ReferenceTo(r.principal)
	case expr.Action:
		return schema.ReferenceTo(r.action.UID.Type)
	case expr.Resource:
		return schema.ReferenceTo(r.resource)
	case expr.Context:
		return r.action.Context
	}
	uid, _ := root.expr.Value.(types.EntityUID)
	return schema.ReferenceTo(uid.Type)
}

// typeAfter returns the declared type of what a step leads to, or nil.
func typeAfter(s *schema.Schema, request declaredRequest, from *schema.Type, step pathStep) *schema.Type {
	entity := s.Referenced(from)
	switch {
	case step.kind == StepVariable || step.kind == StepEntity:
		return request.rootType(step)
	case entity != nil && step.kind == StepAttribute:
		return entity.Attrs.Field(types.String(step.name))
	case entity != nil:
		return entity.Tags
	case step.kind == StepAttribute:
		return from.Field(types.String(step.name))
	}
	return nil
}
