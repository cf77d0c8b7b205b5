package manifest

import (
	"iter"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// policyIndex finds policies by their scope, so that a request type is analysed only with those that can apply to it.
type policyIndex struct {
	bySelector map[selector]*policyGroups
	links      map[string]int // how many each template has
}

// selector matches request types. A zero field matches any.
type selector struct {
	principal, resource types.EntityType
	action              question
}

// indexedPolicy is a static policy, or all the links of a template that fill its slots with the same types.
type indexedPolicy struct {
	name  string
	body  *bundle.Body
	scope []*accessPath
}

func newIndex(policies iter.Seq[*bundle.Policy]) *policyIndex {
	type linkShape struct {
		template            string
		principal, resource types.EntityType
	}
	x := &policyIndex{bySelector: map[selector]*policyGroups{}, links: map[string]int{}}
	shapes := map[linkShape]int{}
	for p := range policies {
		link, linked := p.Link()
		if !linked {
			x.add(p.ID, p, link)
			continue
		}
		shape := linkShape{link.TemplateID, link.Principal.Type, link.Resource.Type}
		if shapes[shape]++; shapes[shape] == 1 {
			x.add(link.TemplateID, p, link)
		}
	}
	for shape, count := range shapes {
		x.links[shape.template] += count
	}
	return x
}

func (x *policyIndex) add(name string, p *bundle.Policy, link bundle.Link) {
	scope := slices.Concat(scopePaths(expr.PrincipalVar, p.Principal, link.Principal), scopePaths(expr.ResourceVar, p.Resource, link.Resource))
	for _, picked := range selectors(p) {
		b := x.bySelector[picked]
		if b == nil {
			b = newPolicyGroups()
			x.bySelector[picked] = b
		}
		e := indexedPolicy{name: name, body: p.Body, scope: scope}
		if picked.action.member {
			e.scope = append(slices.Clip(scope), membership(expr.ActionVar, picked.action.action))
		}
		b.add(e)
	}
}

// scopePaths lists what one constraint of a scope reads. Of an entity that fills a slot it keeps only the type,
// so that a manifest does not grow with the links.
func scopePaths(variable *expr.Expr, scope bundle.Scope, slot types.EntityUID) []*accessPath {
	switch {
	case scope.Relation != bundle.In:
		return nil
	case slot.IsZero():
		return []*accessPath{membership(variable, scope.Entity)}
	}
	end := &accessPath{use: Use{kind: UseInLinked, operand: string(slot.Type)}}
	return []*accessPath{end.prepend(variableStep(variable))}
}

// selectors describes the request types for which a policy can read anything.
// `principal in G` rules out no type, because stored parents may break the schema.
func selectors(p *bundle.Policy) []selector {
	principal, resource := scopeType(p.Principal), scopeType(p.Resource)
	actions := actionQuestions(p.Action.Entities, p.Action.Relation == bundle.In)
	if p.Action.Relation == bundle.Any {
		actions = []question{{}}
	}
	picked := make([]selector, len(actions))
	for i, action := range actions {
		picked[i] = selector{principal, resource, action}
	}
	return picked
}

func scopeType(scope bundle.Scope) types.EntityType {
	if scope.Relation == bundle.Equal {
		return scope.Entity.Type
	}
	return scope.Is
}

// tries lists the paths of a request type, in a few tries that it shares with others.
func (x *policyIndex) tries(request declaredRequest) []*Node {
	actions, answeredYes := append([]question{{}}, request.actionAnsweredYes()...), request.answeredYes()
	var tries []*Node
	for _, action := range actions {
		for _, principal := range [...]types.EntityType{"", request.principal} {
			for _, resource := range [...]types.EntityType{"", request.resource} {
				if b := x.bySelector[selector{principal, resource, action}]; b != nil {
					tries = b.appendTries(tries, request, answeredYes)
				}
			}
		}
	}
	return tries
}

// declaredRequests lists the request types that the schema allows, sorted by action, principal and resource.
func declaredRequests(s *schema.Schema) []declaredRequest {
	var all []declaredRequest
	for _, action := range s.Actions() {
		for _, principal := range action.Principals {
			for _, resource := range action.Resources {
				all = append(all, declaredRequest{principal, resource, action})
			}
		}
	}
	return all
}

func (r declaredRequest) key() RequestType {
	return RequestType{Principal: r.principal, Action: r.action.UID, Resource: r.resource}
}
