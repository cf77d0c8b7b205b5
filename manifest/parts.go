package manifest

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/policy"
)

// Part is something that policies can read of the entities of one type, and that a source therefore has to serve.
type Part struct {
	Type   types.EntityType
	Kind   PartKind
	Path   []types.String // for PartAttribute: the attribute, then fields of records. Anything beneath it may be read.
	Probed bool           // for PartAttribute: it is a set, and policies only ask whether it holds given members
	Policy string         // one of the policies or templates that read it
}

// PartKind says where in an entity a [Part] is.
type PartKind uint8

// The kinds of parts.
const (
	PartAttribute PartKind = iota
	PartTags
	PartParents
)

// Parts lists what the policies can read, by entity type and not by request type. It is sorted and has no repeats.
// Unlike the tries, it leaves out what the schema does not declare.
func (m *Manifest) Parts() []Part {
	return collectParts(m.schema, func(request declaredRequest) []*Node { return m.tries[request.key()] })
}

// PartsReadBy is [Manifest.Parts] for some of a bundle's static policies and links. It analyses only those.
// Any other id, even a template's, reads nothing.
func PartsReadBy(b *policy.Bundle, ids ...string) []Part {
	inner := (*bundle.Bundle)(b)
	var policies []*bundle.Policy
	for _, id := range ids {
		if p := inner.Policy(id); p != nil {
			policies = append(policies, p)
		}
	}
	return collectParts(inner.Schema(), newIndex(slices.Values(policies)).tries)
}

// collectParts visits a root that request types share only once for each declared type that the root has.
func collectParts(s *schema.Schema, tries func(declaredRequest) []*Node) []Part {
	type start struct {
		root    *Node
		entity  types.EntityType
		context [sha256.Size]byte
	}
	seen := map[start]bool{}
	c := partCollector{schema: s, found: map[string]Part{}}
	for _, c.request = range declaredRequests(c.schema) {
		for _, trie := range tries(c.request) {
			for _, root := range trie.children {
				declared := c.request.rootType(root.pathStep)
				key := start{root: root, entity: declared.Entity}
				if root.expr.Op == expr.Context {
					key.context = c.request.action.ContextDigest
				}
				if !seen[key] {
					seen[key] = true
					c.visit(root, declared, Part{})
				}
			}
		}
	}
	var parts []Part
	for _, key := range slices.Sorted(maps.Keys(c.found)) {
		parts = append(parts, c.found[key])
	}
	return parts
}

type partCollector struct {
	schema  *schema.Schema
	request declaredRequest
	found   map[string]Part
}

// visit collects the parts at and beneath a node. The node's value has the declared type, and is stored in the given part.
// That part is zero if the value comes with the request.
func (c *partCollector) visit(node *Node, declared *schema.Type, part Part) {
	entity := c.schema.Referenced(declared)
	for i, use := range node.uses {
		if i > 0 && use.kind == node.uses[i-1].kind {
			continue // It differs only in its operand.
		}
		c.add(part, use.kind.probesSet(), use.policies[0])
		if entity != nil && use.kind.probesAncestors() {
			c.addHierarchy(entity, use.policies[0])
		}
	}
	for _, child := range node.children {
		if entity != nil {
			c.add(part, false, child.somePolicy())
		}
		if next := typeAfter(c.schema, c.request, declared, child.pathStep); next != nil {
			c.visit(child, next, partAfter(part, entity, child.pathStep))
		}
	}
}

// partAfter returns the part that stores the value after a step. The entity is nil if the step is into a record.
func partAfter(part Part, entity *schema.Entity, step pathStep) Part {
	switch {
	case entity != nil && step.kind == StepAttribute:
		return Part{Type: entity.Name, Kind: PartAttribute, Path: []types.String{types.String(step.name)}}
	case entity != nil:
		return Part{Type: entity.Name, Kind: PartTags}
	case part.Kind == PartAttribute:
		part.Path = append(slices.Clip(part.Path), types.String(step.name))
	}
	return part
}

func (c *partCollector) addHierarchy(entity *schema.Entity, policyID string) {
	for _, name := range append([]types.EntityType{entity.Name}, entity.Ancestors...) {
		if len(c.schema.Entity(name).Parents) > 0 {
			c.add(Part{Type: name, Kind: PartParents}, false, policyID)
		}
	}
}

func (c *partCollector) add(part Part, probed bool, policyID string) {
	if part.Type == "" {
		return
	}
	part.Probed, part.Policy = probed && part.Kind == PartAttribute, policyID
	key := fmt.Sprintf("%s %d %q", part.Type, part.Kind, part.Path)
	// A read of the whole set covers the probes of it.
	if old, known := c.found[key]; !known || old.Probed && !part.Probed {
		c.found[key] = part
	}
}

func (n Node) somePolicy() string {
	for len(n.uses) == 0 {
		n = *n.children[0]
	}
	return n.uses[0].policies[0]
}
