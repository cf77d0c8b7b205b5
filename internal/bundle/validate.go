package bundle

import (
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/schema"
)

// validate checks a template as if its slots could hold any entity, so that a link needs no type check of its own.
func (s *statement) validate(declared *schema.Schema) []fault {
	principal, resource := s.principal, s.resource
	if s.slots.principal {
		principal = Scope{Is: principal.Is}
	}
	if s.slots.resource {
		resource = Scope{Is: resource.Is}
	}
	policy := s.withScopes(principal, resource)
	// cedar-go checks each clause alone, but a `has` in one clause guards the clauses after it.
	policy.Conditions = []ast.ConditionType{{Condition: ast.ConditionWhen, Body: conjunction(policy.Conditions)}}
	if err := declared.Validator().Policy("", policy); err != nil {
		return []fault{{cause: err.Error()}}
	}
	return nil
}
