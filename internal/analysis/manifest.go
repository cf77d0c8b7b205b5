package analysis

import (
	"iter"
	"maps"

	"github.com/shingle-authz/shingle/internal/bundle"
	"github.com/shingle-authz/shingle/internal/schema"
)

// Manifest holds a trie for every request type of a schema. It is immutable.
type Manifest struct {
	version string
	schema  *schema.Schema
	links   map[string]int // by template
	tries   map[schema.RequestType]*Node
}

// Compute analyses only the bodies that no earlier bundle had.
func Compute(b *bundle.Bundle) *Manifest {
	x := newIndex(b.Policies())
	m := &Manifest{version: b.Version(), schema: b.Schema(), links: x.links, tries: map[schema.RequestType]*Node{}}
	for _, request := range requestTypes(m.schema) {
		top := &Node{}
		for _, trie := range x.tries(request) {
			top = merge(top, trie)
		}
		m.tries[request.key()] = top
	}
	return m
}

// Version returns that of the bundle.
func (m *Manifest) Version() string { return m.version }

// Schema returns that of the bundle.
func (m *Manifest) Schema() *schema.Schema { return m.schema }

// Tries lists the top node of each request type, in no useful order.
func (m *Manifest) Tries() iter.Seq2[schema.RequestType, *Node] { return maps.All(m.tries) }
