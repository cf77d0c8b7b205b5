package router

import (
	"context"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Named is one source of a configuration.
type Named struct {
	Name   string
	Kind   string
	Source facts.Source
}

// routedSource wraps a source for the router. It reports each call to its gate and to Options.Observe, adds the source's name
// to errors, and drops entities of types that are routed elsewhere.
type routedSource struct {
	Named
	digest  string
	gate    *admission.Gate // nil without Options.Admission
	serves  func(types.EntityType) bool
	observe func(context.Context, string, int) (context.Context, func(error))
}

func (s *routedSource) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	ctx, done := s.begin(ctx, len(query.Needs))
	found, err := s.gate.Fetch(ctx, s.Source, query)
	done(err)
	if err != nil {
		return nil, withSourceName(s.Name, err)
	}
	// A source may read ahead into a type that another source serves. Its answer there, above all "absent", may be wrong.
	ofOtherSource := func(entity *facts.Entity) bool { return !s.serves(entity.UID.Type) }
	if slices.ContainsFunc(found, ofOtherSource) {
		found = slices.DeleteFunc(slices.Clone(found), ofOtherSource)
	}
	return found, nil
}

func (s *routedSource) begin(ctx context.Context, needs int) (context.Context, func(error)) {
	if s.observe == nil {
		return ctx, func(error) {}
	}
	return s.observe(ctx, s.Name, needs)
}

// Gate lets package admission find the gate.
func (s *routedSource) Gate() *admission.Gate { return s.gate }

func (s *routedSource) Route(types.EntityType) facts.Source { return s.Source }

func (s *routedSource) Lists(name types.EntityType) bool {
	return facts.FindLister(s.Source, name) != nil
}

func (s *routedSource) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	ctx, done := s.begin(ctx, 0)
	ids, err := facts.FindLister(s.Source, listing.Type).ListIDs(ctx, listing)
	done(err)
	return ids, withSourceName(s.Name, err)
}
