// Package source makes any loader a facts.Source.
package source

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/answers"
	"github.com/shingle-authz/shingle/internal/facts"
	"github.com/shingle-authz/shingle/loader"
)

// From returns the finest way in which the loader can be asked.
func From(l loader.SimpleEntityLoader) facts.Source {
	switch l := l.(type) {
	case facts.Source:
		return l
	case interface{ Source() facts.Source }:
		return l.Source()
	case loader.PartLoader:
		return &partsOfEntities{l, listingOf(l)}
	default:
		return &wholeEntities{l, listingOf(l)}
	}
}

type wholeEntities struct {
	loader loader.SimpleEntityLoader
	listing
}

func (w *wholeEntities) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	uids := make([]types.EntityUID, len(query.Needs))
	for i, need := range query.Needs {
		uids[i] = need.UID
	}
	loaded, err := w.loader.Load(ctx, uids)
	if err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, len(loaded))
	for i, entity := range loaded {
		found[i] = facts.Whole(query.Schema, entity)
	}
	return match(ctx, query, found)
}

type partsOfEntities struct {
	loader loader.PartLoader
	listing
}

func (p *partsOfEntities) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	needs := make([]loader.Need, len(query.Needs))
	asked := make(map[types.EntityUID]*facts.Want, len(query.Needs))
	for i, need := range query.Needs {
		asked[need.UID] = answers.Coarsen(query.Schema, need)
		needs[i] = loader.Need(answers.PartsOf(need.UID, asked[need.UID]))
	}
	loaded, err := p.loader.LoadParts(ctx, needs)
	if err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, 0, len(loaded))
	for _, entity := range loaded {
		if known := asked[entity.UID]; known != nil {
			draft := facts.Entity{UID: entity.UID, Known: known, Attrs: entity.Attributes, Tags: entity.Tags, Parents: entity.Parents.Slice()}
			found = append(found, answers.DropUnasked(facts.Found(query.Schema, draft)))
		}
	}
	return match(ctx, query, found)
}

// match distrusts an answer given after ctx ended: a loader that stopped early without saying so would read as absence.
func match(ctx context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return answers.Match(query, found), nil
}

// listing is a facts.Lister for a loader that may be a loader.Lister.
type listing struct{ lister loader.Lister }

func listingOf(l loader.SimpleEntityLoader) listing {
	lister, _ := l.(loader.Lister)
	return listing{lister}
}

func (l listing) Lists(types.EntityType) bool { return l.lister != nil }

func (l listing) ListIDs(ctx context.Context, page facts.Listing) ([]types.String, error) {
	return answers.Page(ctx, l.lister.List, page)
}
