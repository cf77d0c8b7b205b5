// Package manifest works out which data a bundle's policies can read.
//
// For each request type (principal type, action, resource type), a manifest holds a trie of paths that start at
// the four variables or at an entity literal, with what is done at the end of each path and by which policies.
// It is an upper bound: the engine loads less when a request settles a guard. A client that has a manifest and
// a loader, and no policies, can load a sound slice with engine.NewSlicer.
package manifest

import (
	"fmt"

	"github.com/shingle-authz/shingle/internal/analysis"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/policy"
)

// Manifest comes from [Compute] or [Parse]. It is safe for concurrent use.
type Manifest analysis.Manifest

// Compute returns the manifest of a bundle. Conditions that the bundle shares with one that it was derived from
// are not analysed again.
func Compute(b *policy.Bundle) *Manifest { return (*Manifest)(analysis.Compute((*bundle.Bundle)(b))) }

// Parse reads the JSON form of a manifest.
func Parse(data []byte) (*Manifest, error) {
	parsed, err := analysis.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("manifest: %w", err)
	}
	return (*Manifest)(parsed), nil
}

func (m *Manifest) inner() *analysis.Manifest { return (*analysis.Manifest)(m) }

// Version returns the version of the bundle that the manifest was computed from.
func (m *Manifest) Version() string { return m.inner().Version() }

// Text returns a table for each request type: every path, how it is used, and the policies that need it.
// The wording is for people and may change; programs read the JSON.
func (m *Manifest) Text() string { return m.inner().Text() }

// MarshalJSON returns the JSON form, which includes the schema. The same inputs always give the same bytes.
func (m *Manifest) MarshalJSON() ([]byte, error) { return m.inner().JSON(), nil }

// UnmarshalJSON is [Parse] for a manifest inside another JSON value. Nothing else may be using m.
func (m *Manifest) UnmarshalJSON(data []byte) error {
	parsed, err := Parse(data)
	if err == nil {
		*m = *parsed
	}
	return err
}
