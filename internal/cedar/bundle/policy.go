package bundle

import (
	"sync"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// Policy is a static policy or a linked template. Bundles that are derived from one another share each unchanged Policy.
type Policy struct {
	ID        string
	Permit    bool
	Principal Scope
	Action    ActionScope
	Resource  Scope
	Body      *Body

	statement *statement
	link      *linked // nil unless it is a link
	digest    digest
}

// Cedar returns the policy as cedar-go evaluates it. A link is compiled on first use.
func (p *Policy) Cedar() *cedar.Policy {
	if p.link != nil {
		p.link.once.Do(p.compileLink)
		return p.link.compiled
	}
	return p.statement.compiled
}

// Link returns the link that made the policy, unless it is static.
func (p *Policy) Link() (Link, bool) {
	if p.link == nil {
		return Link{}, false
	}
	return p.link.Link, true
}

// Relation is how a scope constrains its variable.
type Relation uint8

// The relations.
const (
	Any Relation = iota
	Equal
	In
)

// Scope is the constraint on the principal or the resource.
type Scope struct {
	Is       types.EntityType // empty for any type
	Relation Relation
	Entity   types.EntityUID
}

// ActionScope is the constraint on the action.
type ActionScope struct {
	Relation Relation
	Entities []types.EntityUID
}

// Body is the conditions of a policy. Within a bundle, policies with equal conditions share one, as do a template's links.
type Body struct {
	// Condition is all the when and unless clauses, joined in order.
	Condition *expr.Expr
	// Analyses is where package manifest keeps its results, so that a later bundle with the same conditions reuses them.
	Analyses sync.Map
}
