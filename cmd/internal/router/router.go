// Package router opens the sources of a configuration, and makes them one source that routes by entity type.
// Start at Open, which builds the routes, and Router.Fetch, which follows them.
package router

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"golang.org/x/sync/errgroup"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// noSource is the index for a type that no source serves.
const noSource = -1

// Router is a facts.Source, Router, Snapshotter and Checker over several sources.
type Router struct {
	schema   *schema.Schema           // at start
	sources  []*routedSource          // sorted by name
	byType   map[types.EntityType]int // indexes into sources
	fallback int                      // the index of the source for all other types, or noSource
	closers  []namedCloser
}

// Sources lists the sources by name.
func (r *Router) Sources() []Named {
	list := make([]Named, len(r.sources))
	for i, routed := range r.sources {
		list[i] = routed.Named
	}
	return list
}

func (r *Router) indexOf(name types.EntityType) int {
	if index, routed := r.byType[name]; routed {
		return index
	}
	return r.fallback
}

// Route implements facts.Router. It returns the same value for all types of one source.
func (r *Router) Route(name types.EntityType) facts.Source {
	if index := r.indexOf(name); index != noSource {
		return r.sources[index]
	}
	return nil
}

// Load makes the router a loader.SimpleEntityLoader.
func (r *Router) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return facts.LoadWhole(ctx, r, r.schema, uids)
}

// Fetch implements facts.Source. It asks the sources at the same time.
func (r *Router) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if !query.ForCache { // The cache admits each request before it adds that request's needs to a batch.
		if err := admission.Admit(ctx, r, query.Needs, query.Needs); err != nil {
			return nil, err
		}
	}
	if only := r.soleSource(query.Needs); only != nil {
		return only.Fetch(ctx, query)
	}
	var absent []*facts.Entity
	bySource := make([][]facts.Need, len(r.sources))
	for _, need := range query.Needs {
		switch index := r.indexOf(need.UID.Type); {
		case index != noSource:
			bySource[index] = append(bySource[index], need)
		case holdsNoData(query.Schema, need.UID.Type):
			absent = append(absent, facts.Absent(query.Schema, need.UID))
		default:
			return nil, fmt.Errorf("no source serves the entity type `%.100s`", need.UID.Type)
		}
	}
	found, err := r.fetchFromEach(ctx, query, bySource)
	if err != nil {
		return nil, err
	}
	return append(found, absent...), nil
}

func (r *Router) soleSource(needs []facts.Need) *routedSource {
	if len(needs) == 0 {
		return nil
	}
	index := r.indexOf(needs[0].UID.Type)
	if index == noSource || slices.ContainsFunc(needs[1:], func(need facts.Need) bool { return r.indexOf(need.UID.Type) != index }) {
		return nil
	}
	return r.sources[index]
}

func (r *Router) fetchFromEach(ctx context.Context, query *facts.Query, bySource [][]facts.Need) ([]*facts.Entity, error) {
	found, failures := make([][]*facts.Entity, len(bySource)), make([]error, len(bySource))
	group, ctx := errgroup.WithContext(ctx)
	for i, needs := range bySource {
		if len(needs) == 0 {
			continue
		}
		group.Go(func() error {
			subquery := *query
			subquery.Needs, subquery.OnCacheHit = needs, nil // OnCacheHit may be called only on the caller's goroutine.
			if found[i], failures[i] = r.sources[i].Fetch(ctx, &subquery); errors.Is(failures[i], facts.ErrRestart) {
				return nil // Cancelling the others could break snapshots that the request is about to use again.
			}
			return failures[i]
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if restarts := errors.Join(failures...); restarts != nil {
		return nil, restarts
	}
	return slices.Concat(found...), nil
}

// holdsNoData reports whether no policy can tell an entity of this type from its absence, so that it needs no source.
// That is so of enumerated types, and of any other with no attributes, tags or parents.
func holdsNoData(s *schema.Schema, name types.EntityType) bool {
	declared := s.Entity(name)
	return declared != nil && len(declared.Attrs.Names) == 0 && declared.Tags == nil && len(declared.Parents) == 0
}

// Snapshot implements facts.Snapshotter. Each source that has snapshots gives its own. No snapshot spans two sources.
func (r *Router) Snapshot() (facts.Source, func()) {
	view := &Router{schema: r.schema, sources: slices.Clone(r.sources), byType: r.byType, fallback: r.fallback}
	var releases []func()
	for i, routed := range r.sources {
		if snapshotter, is := routed.Source.(facts.Snapshotter); is {
			inSnapshot := *routed
			source, release := snapshotter.Snapshot()
			inSnapshot.Source, view.sources[i], releases = source, &inSnapshot, append(releases, release)
		}
	}
	return view, func() {
		for _, release := range releases {
			release()
		}
	}
}

// UndeclaredGroup implements facts.ActionChecker.
func (r *Router) UndeclaredGroup(s *schema.Schema, action types.EntityUID, cached bool) string {
	for _, routed := range r.sources {
		if checker, is := facts.Find[facts.ActionChecker](routed.Source, action.Type); is {
			if cause := checker.UndeclaredGroup(s, action, cached); cause != "" {
				return cause
			}
		}
	}
	return ""
}

// Serves implements facts.Checker.
func (r *Router) Serves(s *schema.Schema, reads []facts.TypePart) error {
	var problems []error
	bySource := make([][]facts.TypePart, len(r.sources))
	reported := map[types.EntityType]bool{}
	for _, read := range reads {
		switch index := r.indexOf(read.Type); {
		case index != noSource:
			bySource[index] = append(bySource[index], read)
		case !reported[read.Type] && !holdsNoData(s, read.Type) && !schema.IsActionType(read.Type):
			reported[read.Type] = true
			problems = append(problems, fmt.Errorf(
				"policy `%s` reads entities of type `%s`, which no source serves; map it, or add it to a source's `types`", read.Policy, read.Type))
		}
	}
	for i, routed := range r.sources {
		if checker, is := routed.Source.(facts.Checker); is {
			problems = append(problems, withSourceName(routed.Name, checker.Serves(s, bySource[i])))
		}
	}
	return errors.Join(problems...)
}
