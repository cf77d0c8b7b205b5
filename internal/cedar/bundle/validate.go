package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// validate checks a template as if its slots could hold any entity, so that a link needs no type check of its own.
func (s *statement) validate(text []byte, declared *schema.Schema) []policyError {
	errs := checkNames(text, declared)
	target := scopes{s.principal, s.action, s.resource}
	if s.slots.principal {
		target.principal = Scope{Is: s.principal.Is}
	}
	if s.slots.resource {
		target.resource = Scope{Is: s.resource.Is}
	}
	for _, uid := range s.action.Entities {
		if !schema.IsActionType(uid.Type) && declared.Entity(uid.Type) != nil {
			return append(errs, policyError{cause: fmt.Sprintf("%.200s is not an action, so it cannot constrain `action`", uid)})
		}
	}
	if errs == nil {
		if err := target.checkApplies(declared); err != nil {
			return []policyError{{cause: err.Error()}}
		}
	}
	check := func(policy *ast.Policy) []string { return typeErrors(policy.Conditions, target, declared) }
	return append(errs, locate(check(s.parsed), text, check)...)
}

// checkNames finds undeclared types, actions and enumerated ids. cedar-go misses some of them, and gives no lines.
func checkNames(text []byte, declared *schema.Schema) []policyError {
	var errs []policyError
	for name := range lex.Names(text) {
		var err error
		switch {
		case name.Path != "" && name.Quoted != "":
			var uid types.EntityUID
			if uid, err = parseUID(name.Path, name.Quoted); err == nil {
				err = declared.CheckUID(uid)
			}
		case name.After == "is" && name.Path != "":
			err = declared.CheckType(types.EntityType(name.Path))
		}
		if err != nil && !slices.ContainsFunc(errs, func(f policyError) bool { return f.cause == err.Error() }) {
			if errs = append(errs, errorAt(text, name.Start, "%s", err)); len(errs) == maxErrors {
				break
			}
		}
	}
	return errs
}

func parseUID(path, quoted string) (types.EntityUID, error) {
	escaped, err := lex.EscapeString([]byte(quoted))
	if err != nil {
		return types.EntityUID{}, err
	}
	return cedarjson.ParseUID(path + "::" + string(bytes.TrimSpace(escaped)))
}

// scopes is the three constraints of a policy.
type scopes struct {
	principal Scope
	action    ActionScope
	resource  Scope
}

// checkApplies refuses a scope that no request can meet. Rust Cedar only warns, but such a forbid protects nothing.
func (s scopes) checkApplies(declared *schema.Schema) error {
	if s.principal == (Scope{}) && s.action.Relation == Any && s.resource == (Scope{}) {
		return nil
	}
	var example *schema.Action
	for _, action := range s.action.candidates(declared, nil) {
		if len(s.principal.among(action.Principals, declared)) > 0 && len(s.resource.among(action.Resources, declared)) > 0 {
			return nil
		}
		if example == nil && len(action.Principals) > 0 {
			example = action
		}
	}
	const cause = "no request that the schema allows can match the scope"
	switch {
	case example != nil:
		return fmt.Errorf("%s: %s applies to principals %v and resources %v", cause, example.UID, example.Principals, example.Resources)
	case s.action.Relation == Equal:
		return fmt.Errorf("%s: %s has no `appliesTo`; for the actions of a group, write `action in`", cause, s.action.Entities[0])
	}
	return errors.New(cause + ": it names no action that has an `appliesTo`")
}

// among returns those entity types whose entities can meet the constraint.
func (s Scope) among(names []types.EntityType, declared *schema.Schema) []types.EntityType {
	if s == (Scope{}) {
		return names
	}
	var kept []types.EntityType
	for _, name := range names {
		related := s.Relation == Any || s.Entity.Type == name ||
			s.Relation == In && slices.Contains(declared.Entity(name).Ancestors, s.Entity.Type)
		if related && (s.Is == "" || s.Is == name) {
			kept = append(kept, name)
		}
	}
	return kept
}

// candidates returns the actions that meet the constraint. Where several differ only in their ids, and the policy
// names none of them, it returns just one.
func (s ActionScope) candidates(declared *schema.Schema, named []types.EntityUID) []*schema.Action {
	if s.Relation == Equal {
		if action := declared.Action(s.Entities[0]); action != nil {
			return []*schema.Action{action}
		}
		return nil
	}
	return slices.DeleteFunc(declared.Representatives(slices.Concat(named, s.Entities)), func(action *schema.Action) bool {
		return s.Relation == In && !slices.ContainsFunc(s.Entities, action.In)
	})
}
