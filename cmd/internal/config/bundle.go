package config

import (
	"cmp"
	"errors"
	"os"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/policy"
)

// LoadBundle reads and validates the schema, policies and links.
func (c *Config) LoadBundle() (*policy.Bundle, error) {
	if c.Schema == "" || c.Policies == "" && len(c.PipedPolicies) == 0 {
		return nil, errors.New("a schema and policies are needed: give --schema and --policies, or --config with a shingle.yaml that names them")
	}
	sources, err := bundle.Read(c.Schema, cmp.Or(c.Policies, os.DevNull), c.Links, c.OtherInputs...)
	if err != nil {
		return nil, err
	}
	if c.Policies == "" {
		sources.Policies = []bundle.File{{Name: "standard input", Data: c.PipedPolicies}}
	}
	if err := c.checkFormats(sources); err != nil {
		return nil, err
	}
	b, err := bundle.Compile(sources, nil)
	if problems, invalid := errors.AsType[problem.List](err); invalid { // A caller of cmd.Run gets what policy.Load would give.
		public := new(policy.Error)
		for _, p := range problems {
			public.Problems = append(public.Problems, policy.Problem(p))
		}
		return nil, public
	}
	return (*policy.Bundle)(b), err
}
