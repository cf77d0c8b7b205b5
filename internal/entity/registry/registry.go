// Package registry is the table of source kinds, the only state that gateways in one process share.
package registry

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Loader is loader.SimpleEntityLoader, for the packages that loader itself imports.
type Loader interface {
	Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error)
}

// Env is loader.Env, likewise.
type Env struct {
	Name   string
	Dir    string
	Schema *schema.Schema
	Logger *slog.Logger
}

// Opener opens a source from its block of the configuration.
type Opener func(ctx context.Context, block *yaml.Node, env Env) (Loader, error)

var (
	mutex   sync.Mutex
	openers = map[string]Opener{}
)

// Add registers a kind, and panics if the name is taken.
func Add(kind string, open Opener) {
	mutex.Lock()
	defer mutex.Unlock()
	if openers[kind] != nil {
		panic(fmt.Sprintf("shingle: the loader kind %q is registered twice", kind))
	}
	openers[kind] = open
}

// Find returns the Opener of a kind, or an error that lists the kinds.
func Find(kind string) (Opener, error) {
	mutex.Lock()
	defer mutex.Unlock()
	if open := openers[kind]; open != nil {
		return open, nil
	}
	known := slices.Sorted(maps.Keys(openers))
	return nil, fmt.Errorf("unknown kind %q: the kinds are %s%s", kind, strings.Join(known, ", "), suggest.Hint(kind, slices.Values(known)))
}
