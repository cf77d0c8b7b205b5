package manifest

import (
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/policy"
)

// Manifest comes from [Compute] or [Parse]. It is immutable and safe for concurrent use.
type Manifest struct {
	version string
	schema  *schema.Schema
	links   map[string]int // how many each template has
	// Each request type has a few tries, which it shares with other request types. They are merged only on demand,
	// because a merged trie for each could take as much memory as policies times request types.
	tries map[RequestType][]*Node
}

// RequestType is a combination of principal type, action and resource type.
type RequestType struct {
	Principal types.EntityType
	Action    types.EntityUID
	Resource  types.EntityType
}

// Compute returns the manifest of a bundle. Conditions that the bundle shares with one that it was derived from
// are not analysed again.
func Compute(b *policy.Bundle) *Manifest { return compute((*bundle.Bundle)(b)) }

func compute(b *bundle.Bundle) *Manifest {
	index := newIndex(b.Policies())
	m := &Manifest{version: b.Version(), schema: b.Schema(), links: index.links, tries: map[RequestType][]*Node{}}
	for _, request := range declaredRequests(m.schema) {
		m.tries[request.key()] = index.tries(request)
	}
	return m
}

// Parse reads the JSON form of a manifest.
func Parse(data []byte) (*Manifest, error) {
	parsed, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("manifest: %w", err)
	}
	return parsed, nil
}

// Version returns the version of the bundle that the manifest was computed from.
func (m *Manifest) Version() string { return m.version }

// Schema returns the schema of the bundle that the manifest was computed from.
func (m *Manifest) Schema() *policy.Schema { return (*policy.Schema)(m.schema) }

// RequestTypes lists the request types that the schema allows, sorted by action, principal and resource.
func (m *Manifest) RequestTypes() []RequestType {
	var all []RequestType
	for _, request := range declaredRequests(m.schema) {
		all = append(all, request.key())
	}
	return all
}

// Roots returns the trie of a request type, as one node for each variable and entity literal at which a path starts.
// Each call puts the trie together again, so keep the result.
//
// It returns false if the schema does not allow the request type. Refuse such a request: the manifest does not say
// what the policies would read for it.
func (m *Manifest) Roots(request RequestType) ([]Node, bool) {
	tries, allowed := m.tries[request]
	return mergeAll(tries).Children(), allowed
}

func (m *Manifest) has(request RequestType) bool {
	_, listed := m.tries[request]
	return listed
}

func (m *Manifest) trie(request declaredRequest) *Node { return mergeAll(m.tries[request.key()]) }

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
