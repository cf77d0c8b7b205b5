package analysis

import (
	"iter"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Manifest holds the paths of every request type of a schema. It is immutable.
type Manifest struct {
	version string
	schema  *schema.Schema
	links   map[string]int // by template
	// tries are shared among request types. Merged for each, they could take as much room as policies times request types.
	tries map[schema.RequestType][]*Node
}

// Compute analyses only the bodies that no earlier bundle had.
func Compute(b *bundle.Bundle) *Manifest {
	x := newIndex(b.Policies())
	m := &Manifest{version: b.Version(), schema: b.Schema(), links: x.links, tries: map[schema.RequestType][]*Node{}}
	for _, request := range requestTypes(m.schema) {
		m.tries[request.key()] = x.tries(request)
	}
	return m
}

// Version returns that of the bundle.
func (m *Manifest) Version() string { return m.version }

// Schema returns that of the bundle.
func (m *Manifest) Schema() *schema.Schema { return m.schema }

// Tries lists the top node of each request type.
func (m *Manifest) Tries() iter.Seq2[schema.RequestType, *Node] {
	return func(yield func(schema.RequestType, *Node) bool) {
		for _, request := range requestTypes(m.schema) {
			if !yield(request.key(), m.trie(request)) {
				return
			}
		}
	}
}

func (m *Manifest) has(key schema.RequestType) bool {
	_, listed := m.tries[key]
	return listed
}

func (m *Manifest) trie(request requestType) *Node { return mergeAll(m.tries[request.key()]) }
