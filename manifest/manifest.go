// Package manifest works out which data a bundle's policies can read.
//
// For each request type (principal type, action, resource type), a manifest holds a trie of paths that start at
// the four variables or at an entity literal, with what is done at the end of each path and by which policies.
// It is an upper bound: the engine loads less when a request settles a guard. A client that has a manifest and
// a loader, and no policies, can load a sound slice with engine.NewSlicer.
package manifest

import (
	"fmt"
	"iter"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/policy"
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
func Compute(public *policy.Bundle) *Manifest {
	b := (*bundle.Bundle)(public)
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

// Parse reads the JSON form of a manifest.
func Parse(data []byte) (*Manifest, error) {
	parsed, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("manifest: %w", err)
	}
	return parsed, nil
}

// MarshalJSON returns the JSON form, which includes the schema. The same inputs always give the same bytes.
func (m *Manifest) MarshalJSON() ([]byte, error) { return m.encode(), nil }

// UnmarshalJSON is [Parse] for a manifest inside another JSON value. Nothing else may be using m.
func (m *Manifest) UnmarshalJSON(data []byte) error {
	parsed, err := Parse(data)
	if err == nil {
		*m = *parsed
	}
	return err
}
