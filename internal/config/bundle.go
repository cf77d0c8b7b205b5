package config

import (
	"errors"

	"github.com/shingle-authz/shingle/policy"
)

// LoadBundle reads and validates the schema, policies and links.
func (c *Config) LoadBundle() (*policy.Bundle, error) {
	if c.Schema == "" || c.Policies == "" {
		return nil, errors.New("a schema and policies are needed: give --schema and --policies, or --config with a shingle.yaml that names them")
	}
	return policy.Load(c.Schema, c.Policies, c.Links)
}
