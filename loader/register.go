package loader

import (
	"context"
	"log/slog"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/entity/registry"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
	"github.com/shingle-authz/shingle/policy"
)

// Env is what a gateway gives a loader that it opens.
type Env struct {
	// Name is the source's key under `sources`.
	Name string
	// Dir is the folder that relative paths in the configuration start from.
	Dir string
	// Schema is the schema at start.
	Schema *policy.Schema
	Logger *slog.Logger
}

// Register adds a kind of source for shingle.yaml. Call it before the gateway starts; it panics if the name is taken.
//
// The source's block, less `kind` and `types`, is decoded into a Config by its yaml tags, and an unknown key is an error.
// If the loader is an io.Closer, the gateway closes it when it stops.
func Register[Config any](kind string, open func(context.Context, Config, Env) (SimpleEntityLoader, error)) {
	registry.Add(kind, func(ctx context.Context, block *yaml.Node, env registry.Env) (registry.Loader, error) {
		var config Config
		if err := strictyaml.Decode(block, &config); err != nil {
			return nil, err
		}
		return open(ctx, config, Env{Name: env.Name, Dir: env.Dir, Schema: (*policy.Schema)(env.Schema), Logger: env.Logger})
	})
}
