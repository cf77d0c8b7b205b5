package loader

import (
	"context"
	"log/slog"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/entity/registry"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
	"github.com/shingle-authz/shingle/policy"
)

// Env is what the gateway passes to the function that opens a registered kind of source.
type Env struct {
	// Name is the source's key under `sources`.
	Name string
	// Dir is the folder that relative paths in the configuration start from.
	Dir string
	// Schema is the schema that the gateway started with. It does not change when the policies are reloaded.
	Schema *policy.Schema
	// Logger writes to the gateway's log, and adds the source's name to each record.
	Logger *slog.Logger
}

// Register adds a kind of source, which shingle.yaml can then name as `kind` under `sources`.
// Call it before the gateway starts. It panics if the kind is already registered.
//
// The gateway calls open once for each source of that kind. It decodes the source's keys, other than `kind` and `types`,
// into a Config by its yaml tags; an unknown key is an error.
// If the loader is an io.Closer, the gateway closes it when it stops.
func Register[Config any](kind string, open func(context.Context, Config, Env) (SimpleEntityLoader, error)) {
	registry.Add(kind, func(ctx context.Context, block *yaml.Node, env registry.Env) (registry.Loader, error) {
		var config Config
		if err := strictyaml.Decode(block, &config); err != nil {
			return nil, err
		}
		return open(ctx, config, Env(env))
	})
}
