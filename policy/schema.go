// Package policy reads a Cedar schema, policies, templates and links into one validated, versioned, immutable bundle.
package policy

import "github.com/shingle-authz/shingle/internal/cedar/schema"

// Schema is an immutable Cedar schema.
type Schema schema.Schema

// ParseSchema reads a schema in Cedar's syntax or Cedar's JSON. The name is for error messages.
func ParseSchema(name string, data []byte) (*Schema, error) {
	parsed, err := schema.Parse(name, data)
	return (*Schema)(parsed), public(err)
}
