// Package router opens the sources of a configuration, and makes them one source that routes by entity type.
package router

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"golang.org/x/sync/errgroup"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// nowhere is the index of the member that serves a type that none does.
const nowhere = -1

// Router is a facts.Source, Router, Snapshotter and Checker over several sources.
type Router struct {
	schema  *schema.Schema // at start
	members []*member      // by name
	byType  map[types.EntityType]int
	rest    int // the member for all other types
	closers []namedCloser
}

// Sources lists the sources by name.
func (r *Router) Sources() []Named {
	sources := make([]Named, len(r.members))
	for i, m := range r.members {
		sources[i] = m.Named
	}
	return sources
}

func (r *Router) indexOf(name types.EntityType) int {
	if index, routed := r.byType[name]; routed {
		return index
	}
	return r.rest
}

// Route implements facts.Router. The types of one source share one result.
func (r *Router) Route(name types.EntityType) facts.Source {
	if index := r.indexOf(name); index != nowhere {
		return r.members[index]
	}
	return nil
}

// Load makes the router a loader.SimpleEntityLoader.
func (r *Router) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return facts.Load(ctx, r, r.schema, uids)
}

// Fetch implements facts.Source. It asks the sources at the same time.
func (r *Router) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if only := r.soleMember(query.Needs); only != nil {
		return only.Fetch(ctx, query)
	}
	var absent []*facts.Entity
	shares := make([][]facts.Need, len(r.members))
	for _, need := range query.Needs {
		switch index := r.indexOf(need.UID.Type); {
		case index != nowhere:
			shares[index] = append(shares[index], need)
		case holdsNoData(query.Schema, need.UID.Type):
			absent = append(absent, facts.Absent(query.Schema, need.UID))
		default:
			return nil, fmt.Errorf("no source serves the entity type `%.100s`", need.UID.Type)
		}
	}
	found, err := r.fetchShares(ctx, query, shares)
	if err != nil {
		return nil, err
	}
	return append(found, absent...), nil
}

func (r *Router) soleMember(needs []facts.Need) *member {
	if len(needs) == 0 {
		return nil
	}
	index := r.indexOf(needs[0].UID.Type)
	if index == nowhere || slices.ContainsFunc(needs[1:], func(need facts.Need) bool { return r.indexOf(need.UID.Type) != index }) {
		return nil
	}
	return r.members[index]
}

func (r *Router) fetchShares(ctx context.Context, query *facts.Query, shares [][]facts.Need) ([]*facts.Entity, error) {
	found, failures := make([][]*facts.Entity, len(shares)), make([]error, len(shares))
	group, ctx := errgroup.WithContext(ctx)
	for i, needs := range shares {
		if len(needs) == 0 {
			continue
		}
		group.Go(func() error {
			share := *query
			share.Needs, share.OnCacheHit = needs, nil // OnCacheHit belongs to the caller's goroutine.
			if found[i], failures[i] = r.members[i].Fetch(ctx, &share); errors.Is(failures[i], facts.ErrRestart) {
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

// Snapshot implements facts.Snapshotter. Each source that can gives a snapshot of its own; there is none across them.
func (r *Router) Snapshot() (facts.Source, func()) {
	view := &Router{schema: r.schema, members: slices.Clone(r.members), byType: r.byType, rest: r.rest}
	var releases []func()
	for i, m := range r.members {
		if snapshotter, is := m.Source.(facts.Snapshotter); is {
			frozen := *m
			source, release := snapshotter.Snapshot()
			frozen.Source, view.members[i], releases = source, &frozen, append(releases, release)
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
	for _, m := range r.members {
		if checker, is := facts.Find[facts.ActionChecker](m.Source, action.Type); is {
			if slip := checker.UndeclaredGroup(s, action, cached); slip != "" {
				return slip
			}
		}
	}
	return ""
}

// Serves implements facts.Checker.
func (r *Router) Serves(s *schema.Schema, reads []facts.TypePart) error {
	var problems []error
	shares := make([][]facts.TypePart, len(r.members))
	reported := map[types.EntityType]bool{}
	for _, read := range reads {
		switch index := r.indexOf(read.Type); {
		case index != nowhere:
			shares[index] = append(shares[index], read)
		case !reported[read.Type] && !holdsNoData(s, read.Type) && !schema.IsActionType(read.Type):
			reported[read.Type] = true
			problems = append(problems, fmt.Errorf(
				"policy `%s` reads entities of type `%s`, which no source serves; map it, or add it to a source's `types`", read.Policy, read.Type))
		}
	}
	for i, m := range r.members {
		if checker, is := m.Source.(facts.Checker); is {
			problems = append(problems, named(m.Name, checker.Serves(s, shares[i])))
		}
	}
	return errors.Join(problems...)
}
