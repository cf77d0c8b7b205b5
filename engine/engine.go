// Package engine answers Cedar requests from a loader, and asks it only for what the policies read.
//
// A load that fails is an [*Error], never a missing entity: Cedar skips a policy that errors,
// so a lost load could switch off a forbid.
//
// Start with [New] and [Engine.Authorize]. In the source, run.go holds the loop of passes and rounds that every request goes through.
// authorize.go, slice.go, partial.go, filter.go and list.go each hold the method of that name.
package engine

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/index"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/cedar/typeparts"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// Engine answers from one bundle. It is immutable and safe for concurrent use.
type Engine struct {
	bundle  *bundle.Bundle
	index   *index.Index
	reader  *rounds.Reader
	options Options
	// manifest is computed on first use. Requests do not wait for it: they work out their needs as they evaluate.
	manifest func() *manifest.Manifest
}

// New returns an engine. It refuses policies that read what the loader says it cannot give.
func New(b *policy.Bundle, l loader.SimpleEntityLoader, options Options) (*Engine, error) {
	if b == nil || l == nil {
		return nil, errors.New("an engine needs a bundle and a loader")
	}
	options.Limits = options.Limits.orDefaults()
	empty := &Engine{options: options, reader: newReader((*schema.Schema)(b.Schema()), adapt.From(l), options)}
	return empty.With(b)
}

// With returns an engine for another bundle, with the same loader and options. Its cost follows the size of the change.
func (e *Engine) With(b *policy.Bundle) (*Engine, error) {
	next := &Engine{bundle: (*bundle.Bundle)(b), reader: e.reader, options: e.options}
	if s := next.bundle.Schema(); s != e.reader.Schema {
		next.reader = newReader(s, e.reader.Source, e.options)
	}
	if err := checkServed(next.reader, next.partsAddedSince(e.bundle)); err != nil {
		return nil, err
	}
	next.index = index.New(next.bundle, e.index)
	next.manifest = sync.OnceValue(func() *manifest.Manifest { return manifest.Compute(b) })
	return next, nil
}

// partsAddedSince lists what is read by the policies that the previous bundle lacks.
// If there is no previous bundle, or it has another schema, all policies count.
func (e *Engine) partsAddedSince(previous *bundle.Bundle) []manifest.Part {
	if previous == nil || previous.Schema() != e.bundle.Schema() {
		return manifest.Compute(e.Bundle()).Parts()
	}
	added, _ := e.bundle.Changes(previous)
	ids := make([]string, len(added))
	for i, p := range added {
		ids[i] = p.ID
	}
	return manifest.PartsReadBy(e.Bundle(), ids...)
}

// checkServed returns every reason that a source gives why it cannot serve the parts.
func checkServed(reader *rounds.Reader, parts []manifest.Part) error {
	byType := map[types.EntityType][]facts.TypePart{}
	for _, part := range typeparts.From(parts) {
		byType[part.Type] = append(byType[part.Type], part)
	}
	var problems []error
	for _, name := range slices.Sorted(maps.Keys(byType)) {
		if checker, can := facts.Find[facts.Checker](reader.Source, name); can {
			problems = append(problems, checker.Serves(reader.Schema, byType[name]))
		}
	}
	return errors.Join(problems...)
}

func newReader(s *schema.Schema, from facts.Source, options Options) *rounds.Reader {
	limits := options.Limits.orDefaults()
	return rounds.NewReader(rounds.Config{
		Schema: s, Source: from, Strict: !options.WarnOnly, DenyForbidErrors: options.DenyForbidErrors,
		MaxEntities: limits.Entities, MaxLevels: limits.Depth, Timeout: limits.Timeout,
	})
}

// Bundle returns the bundle that the engine answers from.
func (e *Engine) Bundle() *policy.Bundle { return (*policy.Bundle)(e.bundle) }

// Manifest returns all that the bundle's policies can read, for each type of request.
func (e *Engine) Manifest() *manifest.Manifest { return e.manifest() }
