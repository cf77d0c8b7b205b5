package compare

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// requestType is a request type whose decisions may change.
type requestType struct {
	Setting
	types    [2]types.EntityType
	actions  [2]*schema.Action   // nil where the schema lacks the request type
	policies [2][]*bundle.Policy // that may be in scope
	// readsRedeclared says that a bundle's policies read data that the other schema declares differently.
	readsRedeclared [2]bool
	// typesRedeclared says that one schema may refuse a principal or resource that the other takes. Residuals do not show that.
	typesRedeclared bool
}

// meaning is a policy without its id, annotations and action scope. Policies that are only renamed or moved change nothing.
type meaning struct {
	permit              bool
	principal, resource bundle.Scope
	condition           string
}

func (c *comparison) changedRequestTypes() (changed []*requestType) {
	edits := schemaEditsOf(c.Bundles[before].Schema(), c.Bundles[after].Schema(), c.DenyForbidErrors)
	texts := map[*bundle.Body]string{}
	meaningOf := func(p *bundle.Policy) meaning {
		if texts[p.Body] == "" {
			texts[p.Body] = p.Body.Condition.String()
		}
		return meaning{p.Permit, p.Principal, p.Resource, texts[p.Body]}
	}
	for _, each := range c.requestTypes() {
		r := &requestType{Setting: Setting{Action: each.Action}, types: [2]types.EntityType{each.Principal, each.Resource}}
		r.typesRedeclared = edits != nil && (edits.wholeTypes[each.Principal] || edits.wholeTypes[each.Resource])
		held := [2]map[meaning]bool{{}, {}}
		for side, b := range c.Bundles {
			if action := b.Schema().Action(each.Action); action != nil && action.AppliesTo(each.Principal, each.Resource) {
				r.actions[side], r.policies[side] = action, policiesInScope(b, action, r.types)
			}
			for _, p := range r.policies[side] {
				held[side][meaningOf(p)] = true
			}
		}
		for side, policies := range r.policies {
			r.Changed[side] = map[string]bool{}
			for _, p := range policies {
				redeclared := edits.redeclaresDataOf(p, r)
				if redeclared || edits.changesRequestOf(p, r) || !held[1-side][meaningOf(p)] {
					r.Changed[side][p.ID] = true
				}
				r.readsRedeclared[side] = r.readsRedeclared[side] || redeclared
			}
		}
		if len(r.Changed[before])+len(r.Changed[after]) > 0 && slices.ContainsFunc(r.allPolicies(), func(p *bundle.Policy) bool { return p.Permit }) {
			changed = append(changed, r)
		}
	}
	return changed
}

func (r *requestType) allPolicies() []*bundle.Policy { return slices.Concat(r.policies[:]...) }

func policiesInScope(b *bundle.Bundle, action *schema.Action, names [2]types.EntityType) (policies []*bundle.Policy) {
	admits := func(scope bundle.Scope, name types.EntityType) bool {
		return (scope.Is == "" || scope.Is == name) && (scope.Relation != bundle.Equal || scope.Entity.Type == name)
	}
	for p := range b.Policies() {
		covers := p.Action.Relation == bundle.Any || slices.Contains(p.Action.Entities, action.UID) ||
			p.Action.Relation == bundle.In && slices.ContainsFunc(p.Action.Entities, action.In)
		if covers && admits(p.Principal, names[principal]) && admits(p.Resource, names[resource]) {
			policies = append(policies, p)
		}
	}
	return policies
}

func scopeOf(p *bundle.Policy, role int) bundle.Scope {
	return [2]bundle.Scope{p.Principal, p.Resource}[role]
}

// onlyIDs returns the ids that the scopes of the changed policies require, if each of them requires one.
func (r *requestType) onlyIDs(role int) (ids []types.String, only bool) {
	for side, policies := range r.policies {
		for _, p := range policies {
			if scope := scopeOf(p, role); r.Changed[side][p.ID] {
				if scope.Relation != bundle.Equal {
					return nil, false
				}
				ids = append(ids, scope.Entity.ID)
			}
		}
	}
	return sortedSet(ids), true
}
