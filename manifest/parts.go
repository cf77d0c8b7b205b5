package manifest

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Reads lists the parts of entity types that some of a bundle's policies can read, sorted and without repeats.
// It leaves out what the schema does not declare, which no source has to serve.
func Reads(b *bundle.Bundle, policies iter.Seq[*bundle.Policy]) []facts.TypePart {
	return collectReads(b.Schema(), newIndex(policies).tries)
}

// Reads is [Reads] for all the policies that the manifest was computed from.
func (m *Manifest) Reads() []facts.TypePart {
	return collectReads(m.schema, func(request requestType) []*Node { return m.tries[request.key()] })
}

func collectReads(s *schema.Schema, tries func(requestType) []*Node) []facts.TypePart {
	type start struct {
		root    *Node
		entity  types.EntityType
		context [sha256.Size]byte
	}
	seen := map[start]bool{}
	c := readCollector{schema: s, found: map[string]facts.TypePart{}}
	for _, c.request = range requestTypes(c.schema) {
		for _, trie := range tries(c.request) {
			for _, root := range trie.Children {
				declared := c.request.rootType(root.Step)
				key := start{root: root, entity: declared.Entity}
				if root.Expr.Op == expr.Context {
					key.context = c.request.action.ContextDigest
				}
				if !seen[key] {
					seen[key] = true
					c.visit(root, declared, facts.TypePart{})
				}
			}
		}
	}
	var reads []facts.TypePart
	for _, key := range slices.Sorted(maps.Keys(c.found)) {
		reads = append(reads, c.found[key])
	}
	return reads
}

type readCollector struct {
	schema  *schema.Schema
	request requestType
	found   map[string]facts.TypePart
}

// visit takes a value of a declared type and the part that holds it, which is zero if it comes with the request.
func (c *readCollector) visit(node *Node, declared *schema.Type, part facts.TypePart) {
	entity := c.schema.Referenced(declared)
	for i, use := range node.Uses {
		if i > 0 && use.Kind == node.Uses[i-1].Kind {
			continue // It differs only in its operand.
		}
		c.add(part, use.Kind.probesSet(), use.Policies[0])
		if entity != nil && use.Kind.probesAncestors() {
			c.addHierarchy(entity, use.Policies[0])
		}
	}
	for _, child := range node.Children {
		if entity != nil {
			c.add(part, false, child.somePolicy())
		}
		if next := typeAfter(c.schema, c.request, declared, child.Step); next != nil {
			c.visit(child, next, partAfter(part, entity, child.Step))
		}
	}
}

func partAfter(part facts.TypePart, entity *schema.Entity, step Step) facts.TypePart {
	switch {
	case entity != nil && step.Kind == Attribute:
		return facts.TypePart{Type: entity.Name, Section: facts.InAttrs, Path: []types.String{types.String(step.Name)}}
	case entity != nil:
		return facts.TypePart{Type: entity.Name, Section: facts.InTags}
	case part.Section == facts.InAttrs:
		part.Path = append(slices.Clip(part.Path), types.String(step.Name))
	}
	return part
}

func (c *readCollector) addHierarchy(entity *schema.Entity, policy string) {
	for _, name := range append([]types.EntityType{entity.Name}, entity.Ancestors...) {
		if len(c.schema.Entity(name).Parents) > 0 {
			c.add(facts.TypePart{Type: name, Section: facts.InParents}, false, policy)
		}
	}
}

func (c *readCollector) add(part facts.TypePart, probed bool, policy string) {
	if part.Type == "" {
		return
	}
	part.Probed, part.Policy = probed && part.Section == facts.InAttrs, policy
	key := fmt.Sprintf("%s %d %q", part.Type, part.Section, part.Path)
	// A read of the whole set covers the probes of it.
	if old, known := c.found[key]; !known || old.Probed && !part.Probed {
		c.found[key] = part
	}
}

func (n *Node) somePolicy() string {
	for len(n.Uses) == 0 {
		n = n.Children[0]
	}
	return n.Uses[0].Policies[0]
}
