package manifest

import (
	"iter"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// index files policies by the request types that they apply to, so that a request type pays only for its own.
type index struct {
	buckets map[selector]*bucket
	links   map[string]int // by template
}

// selector picks request types. A zero field picks any.
type selector struct {
	principal, resource types.EntityType
	action              question
}

// entry is a static policy, or all the links of a template that fill its slots with the same types.
type entry struct {
	name  string
	body  *bundle.Body
	scope []*demand
}

func newIndex(policies iter.Seq[*bundle.Policy]) *index {
	type linkShape struct {
		template            string
		principal, resource types.EntityType
	}
	x := &index{buckets: map[selector]*bucket{}, links: map[string]int{}}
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

func (x *index) add(name string, p *bundle.Policy, link bundle.Link) {
	scope := slices.Concat(scopePaths(expr.PrincipalVar, p.Principal, link.Principal), scopePaths(expr.ResourceVar, p.Resource, link.Resource))
	for _, picks := range selectors(p) {
		b := x.buckets[picks]
		if b == nil {
			b = newBucket()
			x.buckets[picks] = b
		}
		e := entry{name: name, body: p.Body, scope: scope}
		if picks.action.member {
			e.scope = append(slices.Clip(scope), membership(expr.ActionVar, picks.action.action))
		}
		b.add(e)
	}
}

// scopePaths keeps only the type of what fills a slot, so a manifest does not grow with the links.
func scopePaths(variable *expr.Expr, scope bundle.Scope, slot types.EntityUID) []*demand {
	switch {
	case scope.Relation != bundle.In:
		return nil
	case slot.IsZero():
		return []*demand{membership(variable, scope.Entity)}
	}
	end := &demand{use: Use{Kind: InLinked, Operand: string(slot.Type)}}
	return []*demand{end.behind(variableStep(variable))}
}

// selectors lists where a policy can read anything. `principal in G` rules out no type, since stored parents may break the schema.
func selectors(p *bundle.Policy) []selector {
	principal, resource := scopeType(p.Principal), scopeType(p.Resource)
	actions := actionQuestions(p.Action.Entities, p.Action.Relation == bundle.In)
	if p.Action.Relation == bundle.Any {
		actions = []question{{}}
	}
	picks := make([]selector, len(actions))
	for i, action := range actions {
		picks[i] = selector{principal, resource, action}
	}
	return picks
}

func scopeType(scope bundle.Scope) types.EntityType {
	if scope.Relation == bundle.Equal {
		return scope.Entity.Type
	}
	return scope.Is
}

// tries lists the paths of a request type, in a few tries that it shares with others.
func (x *index) tries(request requestType) []*Node {
	actions, affirmed := append([]question{{}}, request.actionAffirmed()...), request.affirmed()
	var tries []*Node
	for _, action := range actions {
		for _, principal := range [...]types.EntityType{"", request.principal} {
			for _, resource := range [...]types.EntityType{"", request.resource} {
				if b := x.buckets[selector{principal, resource, action}]; b != nil {
					tries = b.appendTries(tries, request, affirmed)
				}
			}
		}
	}
	return tries
}

// requestTypes lists all that the schema allows, by action, principal and resource.
func requestTypes(s *schema.Schema) []requestType {
	var all []requestType
	for _, action := range s.Actions() {
		for _, principal := range action.Principals {
			for _, resource := range action.Resources {
				all = append(all, requestType{principal, resource, action})
			}
		}
	}
	return all
}

func (r requestType) key() schema.RequestType {
	return schema.RequestType{Principal: r.principal, Action: r.action.UID, Resource: r.resource}
}
