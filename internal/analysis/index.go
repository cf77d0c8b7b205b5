package analysis

import (
	"iter"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/bundle"
	"github.com/shingle-authz/shingle/internal/expr"
	"github.com/shingle-authz/shingle/internal/schema"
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

// bucket is the policies of one selector.
type bucket struct {
	entries   []entry
	questions []question // all that their bodies ask
	asked     map[question]bool
	tries     map[string]*Node // by the answers to those questions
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
			b = &bucket{asked: map[question]bool{}, tries: map[string]*Node{}}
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
	for _, g := range leadingGuards(p) {
		switch q := g.anyOf[0]; {
		case q.variable == expr.Principal && principal == "":
			principal = q.hasType
		case q.variable == expr.Resource && resource == "":
			resource = q.hasType
		case q.hasType == "" && p.Action.Relation == bundle.Any:
			actions = g.anyOf
		}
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

// leadingGuards lists the guards that a policy must pass before it reads anything. They narrow it as its scope does.
func leadingGuards(p *bundle.Policy) []guard {
	if p.Principal.Relation == bundle.In || p.Action.Relation == bundle.In || p.Resource.Relation == bundle.In {
		return nil
	}
	conjuncts := []*expr.Expr{p.Body.Condition}
	if p.Body.Condition.Op == expr.And {
		conjuncts = p.Body.Condition.Args
	}
	var guards []guard
	for _, conjunct := range conjuncts {
		g := requiredGuard(conjunct)
		if len(g.anyOf) == 0 {
			break
		}
		// To pass a test of membership reads the action's ancestors.
		if guards = append(guards, g); slices.ContainsFunc(g.anyOf, func(q question) bool { return q.member }) {
			break
		}
	}
	return guards
}

// requiredGuard returns the guard that an expression is, or a zero one. Only those on the action's uid join under ||.
func requiredGuard(e *expr.Expr) guard {
	if e.Op == expr.NotEqual {
		return guard{}
	}
	g, _ := asGuard(e)
	if e.Op != expr.Or {
		return g
	}
	for _, operand := range e.Args {
		anyOf := requiredGuard(operand).anyOf
		if len(anyOf) == 0 || anyOf[0].hasType != "" {
			return guard{}
		}
		g.anyOf = append(g.anyOf, anyOf...)
	}
	return g
}

// tries lists the paths of a request type, in one trie for each bucket that it falls in.
func (x *index) tries(request requestType) []*Node {
	actions := []question{{}, {variable: expr.Action, action: request.action.UID}}
	for _, group := range request.action.Ancestors {
		actions = append(actions, question{variable: expr.Action, action: group, member: true})
	}
	var tries []*Node
	for _, action := range actions {
		for _, principal := range [...]types.EntityType{"", request.principal} {
			for _, resource := range [...]types.EntityType{"", request.resource} {
				if b := x.buckets[selector{principal, resource, action}]; b != nil {
					tries = append(tries, b.trie(request))
				}
			}
		}
	}
	return tries
}

func (b *bucket) add(e entry) {
	b.entries = append(b.entries, e)
	for _, q := range bodyQuestions(e.body) {
		if !b.asked[q] {
			b.asked[q], b.questions = true, append(b.questions, q)
		}
	}
}

func (b *bucket) trie(request requestType) *Node {
	key := request.answers(b.questions)
	if b.tries[key] == nil {
		var top draft
		for _, e := range b.entries {
			for _, path := range e.scope {
				top.add(path, e.name)
			}
			for _, path := range bodyPaths(e.body, request) {
				top.add(path, e.name)
			}
		}
		b.tries[key] = top.finish()
	}
	return b.tries[key]
}

// requestTypes lists all that the schema allows, by action, principal and resource.
func requestTypes(s *schema.Schema) []requestType {
	var all []requestType
	for _, action := range s.Actions() {
		resources := slices.Compact(slices.Sorted(slices.Values(action.Resources)))
		for _, principal := range slices.Compact(slices.Sorted(slices.Values(action.Principals))) {
			for _, resource := range resources {
				all = append(all, requestType{principal, resource, action})
			}
		}
	}
	return all
}

func (r requestType) key() schema.RequestType {
	return schema.RequestType{Principal: r.principal, Action: r.action.UID, Resource: r.resource}
}
