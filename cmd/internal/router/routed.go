package router

import (
	"context"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Named is one source of a configuration.
type Named struct {
	Name   string
	Kind   string
	Source facts.Source
}

// member is a source as the router uses it: observed, named in its errors, and held to its own types.
type member struct {
	Named
	digest  string
	serves  func(types.EntityType) bool
	observe func(context.Context, string, int) (context.Context, func(error))
}

func (m *member) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	ctx, done := m.begin(ctx, len(query.Needs))
	found, err := adapt.Fetch(ctx, m.Source, query)
	done(err)
	if err != nil {
		return nil, named(m.Name, err)
	}
	// What a source reads ahead of another's types, an absence above all, is not the truth about them.
	foreign := func(entity *facts.Entity) bool { return !m.serves(entity.UID.Type) }
	if slices.ContainsFunc(found, foreign) {
		found = slices.DeleteFunc(slices.Clone(found), foreign)
	}
	return found, nil
}

func (m *member) begin(ctx context.Context, needs int) (context.Context, func(error)) {
	if m.observe == nil {
		return ctx, func(error) {}
	}
	return m.observe(ctx, m.Name, needs)
}

func (m *member) Route(types.EntityType) facts.Source { return m.Source }

func (m *member) Lists(name types.EntityType) bool { return facts.FindLister(m.Source, name) != nil }

func (m *member) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	ctx, done := m.begin(ctx, 0)
	ids, err := facts.FindLister(m.Source, listing.Type).ListIDs(ctx, listing)
	done(err)
	return ids, named(m.Name, err)
}
