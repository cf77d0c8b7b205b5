// Package adapt makes any loader a facts.Source.
package adapt

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/entity/inheritance"
	"github.com/shingle-authz/shingle/loader"
)

// From returns the finest way in which the loader can be asked that goes around none of its methods.
func From(l loader.SimpleEntityLoader) facts.Source {
	if builtIn, is := l.(interface{ Source() facts.Source }); is {
		source := builtIn.Source()
		if _, asksUser := source.(facts.OnDemand); asksUser {
			return &userCode{source}
		}
		return source
	}
	if source, is := l.(facts.Source); is && !changesEmbeddedCache(l) {
		return source
	}
	if parts, is := l.(loader.PartLoader); is && !inheritance.Overrides(l, "Load", "LoadParts") {
		return &userCode{&partsOfEntities{parts, listingOf(l)}}
	}
	return &userCode{&wholeEntities{l, listingOf(l)}}
}

// changesEmbeddedCache reports whether a loader inherits Fetch, as from a cache, and has methods that Fetch would not call.
func changesEmbeddedCache(l loader.SimpleEntityLoader) bool {
	_, loadsParts := l.(loader.PartLoader)
	_, lists := l.(loader.Lister)
	return inheritance.Overrides(l, "Load", "Fetch") || (loadsParts || lists) && inheritance.Inherits(l, "Fetch")
}

// Whole returns a source that asks the loader for whole entities, and needs no schema.
func Whole(l loader.SimpleEntityLoader) facts.Source {
	if parts, is := l.(loader.PartLoader); is && inheritance.Overrides(l, "LoadParts", "Load") {
		return &partsOfEntities{loader: parts}
	}
	return &wholeEntities{loader: l}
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
	asked := make(map[types.EntityUID]*facts.Parts, len(query.Needs))
	for i, need := range query.Needs {
		asked[need.UID] = facts.Coarsen(query.Schema, need)
		needs[i] = loader.Need(facts.LoaderNeedOf(need.UID, asked[need.UID]))
	}
	loaded, err := p.loader.LoadParts(ctx, needs)
	if err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, 0, len(loaded))
	for _, entity := range loaded {
		if known := asked[entity.UID]; known != nil {
			draft := facts.Entity{UID: entity.UID, Known: known, Attrs: entity.Attributes, Tags: entity.Tags, Parents: entity.Parents.Slice()}
			found = append(found, facts.DropUnasked(facts.Found(query.Schema, draft)))
		} else {
			found = append(found, facts.Absent(query.Schema, entity.UID)) // Only its uid counts, which may be a near miss.
		}
	}
	return match(ctx, query, found)
}

// match distrusts an answer given after ctx ended: a loader that stopped early without saying so would read as absence.
func match(ctx context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return facts.Match(query, found), nil
}

// listing is a facts.Lister for a loader that may be a loader.Lister.
type listing struct {
	lister loader.Lister
	// embedded is the cache that the loader embeds, if any. Its source lists for a loader that has no List.
	embedded facts.Source
}

func listingOf(l loader.SimpleEntityLoader) listing {
	lister, _ := l.(loader.Lister)
	embedded, _ := l.(facts.Source)
	return listing{lister, embedded}
}

func (l listing) Lists(name types.EntityType) bool {
	return l.lister != nil || facts.FindLister(l.embedded, name) != nil
}

func (l listing) ListIDs(ctx context.Context, page facts.Listing) ([]types.String, error) {
	if l.lister == nil {
		return facts.FindLister(l.embedded, page.Type).ListIDs(ctx, page)
	}
	return facts.Page(ctx, l.lister.List, page)
}
