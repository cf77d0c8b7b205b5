package analysis

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/expr"
	"github.com/shingle-authz/shingle/internal/schema"
)

// Declared types serve to describe a manifest. They never decide what is in it.

// rootType returns the declared type of a root.
func (r requestType) rootType(root Step) *schema.Type {
	reference := func(name types.EntityType) *schema.Type { return &schema.Type{Kind: schema.Reference, Entity: name} }
	switch root.Expr.Op {
	case expr.Principal:
		return reference(r.principal)
	case expr.Action:
		return reference(r.action.UID.Type)
	case expr.Resource:
		return reference(r.resource)
	case expr.Context:
		return r.action.Context
	}
	uid, _ := root.Expr.Value.(types.EntityUID)
	return reference(uid.Type)
}

// typeAfter returns the declared type of what a step leads to, or nil.
func typeAfter(s *schema.Schema, request requestType, from *schema.Type, step Step) *schema.Type {
	entity := storedEntity(s, from)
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

// storedEntity returns the entity type that a reference leads to, or nil. Actions are not stored.
func storedEntity(s *schema.Schema, t *schema.Type) *schema.Entity {
	if !t.Is(schema.Reference) {
		return nil
	}
	return s.Entity(t.Entity)
}
