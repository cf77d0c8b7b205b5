package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"regexp"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/entity/registry"
	"github.com/shingle-authz/shingle/policy"
)

// Options is what sources are opened with.
type Options struct {
	// File is the configuration file, which errors name along with a line of it.
	File   string
	Dir    string // where relative paths start
	Schema *policy.Schema
	Logger *slog.Logger
	// Admission, if set, gives each source a gate, which refuses the requests that the source could not answer in time.
	Admission *admission.Control
	// Observe, if set, is called before each call to a source, which then runs in the context that it returns.
	// done is told how the call ended.
	Observe func(ctx context.Context, source string, needs int) (_ context.Context, done func(error))
}

// Typed is a source that knows which entity types it serves, so that its block needs no `types`.
type Typed interface {
	EntityTypes() []types.EntityType
}

// FileBlock returns the block of a source that reads an entity file.
func FileBlock(path string) yaml.Node { return blockOf("kind", "file", "path", path) }

// HTTPBlock returns the block of a source that asks an HTTP loader.
func HTTPBlock(url string) yaml.Node { return blockOf("kind", "http", "url", url) }

func blockOf(keysAndValues ...string) yaml.Node {
	block := yaml.Node{Kind: yaml.MappingNode}
	for _, text := range keysAndValues {
		block.Content = append(block.Content, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text})
	}
	return block
}

// Open opens a source for each named block. If any fails, it closes the others and returns all the errors.
func Open(ctx context.Context, blocks map[string]yaml.Node, options Options) (*Router, error) {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	r := &Router{schema: (*schema.Schema)(options.Schema), byType: map[types.EntityType]int{}, fallback: noSource}
	var problems []error
	for _, name := range slices.Sorted(maps.Keys(blocks)) {
		if err := r.add(ctx, name, blocks[name], options); err != nil {
			problems = append(problems, withFileName(options.File, withSourceName(name, err)))
		}
	}
	if len(problems) > 0 {
		return nil, errors.Join(append(problems, r.Close())...)
	}
	return r, nil
}

func (r *Router) add(ctx context.Context, name string, node yaml.Node, options Options) (err error) {
	defer facts.RecoverPanic(&err)
	b, err := parseBlock(&node)
	if err != nil {
		return err
	}
	open, err := registry.Find(b.kind)
	if err != nil {
		return fmt.Errorf("line %d: %w", b.kindLine, err)
	}
	for _, listed := range b.types {
		if _, err := r.schema.FindEntity(listed); err != nil {
			return fmt.Errorf("`types`: %w", err)
		}
	}
	env := registry.Env{Name: name, Dir: options.Dir, Schema: options.Schema, Logger: options.Logger.With("source", name)}
	loader, err := open(ctx, b.settings, env)
	if err != nil {
		return err
	}
	if loader == nil {
		return fmt.Errorf("the kind %q opened no loader", b.kind)
	}
	if closer, is := loader.(io.Closer); is {
		r.closers = append(r.closers, namedCloser{name, closer})
	}
	routed := &routedSource{Named: Named{Name: name, Kind: b.kind, Source: adapt.From(loader)}, observe: options.Observe}
	if options.Admission != nil {
		routed.gate = options.Admission.NewGate(name, routed.Source)
	}
	routed.digest = digestOf(routed.Source, b.settings)
	index := len(r.sources)
	routed.serves = func(name types.EntityType) bool { return r.indexOf(name) == index }
	r.sources = append(r.sources, routed)
	return r.assignTypes(index, b.types)
}

// assignTypes routes types to a source: those that its block lists in `types`, else those that it declares as a Typed.
// With neither, the source becomes the fallback for all other types.
func (r *Router) assignTypes(index int, listed []types.EntityType) error {
	if typed, is := r.sources[index].Source.(Typed); is {
		declared := typed.EntityTypes()
		for _, name := range listed {
			if !slices.Contains(declared, name) {
				return fmt.Errorf("`types` lists `%s`, which the source does not map", name)
			}
		}
		if listed == nil {
			listed = declared
		}
	} else if listed == nil {
		if r.fallback != noSource {
			return fmt.Errorf("it needs `types`, since source %q has none and so takes every type that is left", r.sources[r.fallback].Name)
		}
		r.fallback = index
	}
	for _, name := range listed {
		if other, taken := r.byType[name]; taken && other != index {
			return fmt.Errorf("`%s` is also served by source %q; a type has one source, so set `types` to choose", name, r.sources[other].Name)
		}
		r.byType[name] = index
	}
	return nil
}

type namedCloser struct {
	name string
	io.Closer
}

// Close closes every source.
func (r *Router) Close() error {
	var problems []error
	for _, closer := range r.closers {
		problems = append(problems, withSourceName(closer.name, closer.Close()))
	}
	return errors.Join(problems...)
}

func withSourceName(source string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("source %q: %w", source, err)
}

// namesOwnLine matches an error about a line of the source's block, and not about one of a file that the source reads.
var namesOwnLine = regexp.MustCompile(`^source "[^"]*": (its field .*: )?line [0-9]+: `)

func withFileName(file string, err error) error {
	if file == "" || !namesOwnLine.MatchString(err.Error()) {
		return err
	}
	return fmt.Errorf("%s: %w", file, err)
}
