// Package registry is the table of source kinds, such as "file" and "postgres". It is the only state that gateways in
// one process share. loader.Register adds to it, and the router looks kinds up.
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

	"github.com/shingle-authz/shingle/internal/text/suggest"
	"github.com/shingle-authz/shingle/policy"
)

// Loader repeats loader.SimpleEntityLoader, since this package cannot import loader, which imports it.
type Loader interface {
	Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error)
}

// Env repeats loader.Env for the same reason, and converts to it.
type Env struct {
	Name   string
	Dir    string
	Schema *policy.Schema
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
