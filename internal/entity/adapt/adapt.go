// Package adapt turns a loader, which is the public interface, into a facts.Source, which the engine and the cache read.
// Start at From.
package adapt

import (
	"context"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/entity/inheritance"
	"github.com/shingle-authz/shingle/loader"
)

// From returns the source that reads a loader with the least work: the loader's own source if it is built in,
// else one that calls LoadParts, else one that calls Load. It never bypasses a method that the user has overridden.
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
		return &userCode{&viaLoadParts{parts, newViaList(l)}}
	}
	return &userCode{&viaLoad{l, newViaList(l)}}
}

// changesEmbeddedCache reports whether a loader inherits Fetch from an embedded cache,
// and has a Load, LoadParts or List of its own, which that Fetch would bypass.
func changesEmbeddedCache(l loader.SimpleEntityLoader) bool {
	_, loadsParts := l.(loader.PartLoader)
	_, lists := l.(loader.Lister)
	return inheritance.Overrides(l, "Load", "Fetch") || (loadsParts || lists) && inheritance.Inherits(l, "Fetch")
}

// Whole returns a source that asks the loader for whole entities, and needs no schema.
func Whole(l loader.SimpleEntityLoader) facts.Source {
	if parts, is := l.(loader.PartLoader); is && inheritance.Overrides(l, "LoadParts", "Load") {
		return &viaLoadParts{loader: parts}
	}
	return &viaLoad{loader: l}
}

// viaLoad is the source that calls a loader's Load.
type viaLoad struct {
	loader loader.SimpleEntityLoader
	viaList
}

func (v *viaLoad) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	uids := make([]types.EntityUID, len(query.Needs))
	for i, need := range query.Needs {
		uids[i] = need.UID
	}
	loaded, err := v.loader.Load(ctx, uids)
	if err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, len(loaded))
	for i, entity := range loaded {
		found[i] = facts.Whole(query.Schema, entity)
	}
	return match(ctx, query, found)
}

// viaLoadParts is the source that calls a loader's LoadParts.
type viaLoadParts struct {
	loader loader.PartLoader
	viaList
}

func (v *viaLoadParts) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	needs := make([]loader.Need, len(query.Needs))
	asked := make(map[types.EntityUID]*facts.Parts, len(query.Needs))
	for i, need := range query.Needs {
		asked[need.UID] = facts.Coarsen(query.Schema, need)
		needs[i] = publicNeed(need.UID, asked[need.UID])
	}
	loaded, err := v.loader.LoadParts(ctx, needs)
	if err != nil {
		return nil, err
	}
	found := make([]*facts.Entity, 0, len(loaded))
	for _, entity := range loaded {
		if known := asked[entity.UID]; known != nil {
			draft := facts.Entity{UID: entity.UID, Known: known, Attrs: entity.Attributes, Tags: entity.Tags, Parents: entity.Parents.Slice()}
			found = append(found, facts.DropUnasked(facts.Found(query.Schema, draft)))
		} else {
			found = append(found, facts.Absent(query.Schema, entity.UID)) // It was not asked for, but its uid may be a near miss.
		}
	}
	return match(ctx, query, found)
}

// publicNeed converts the result of facts.Coarsen. The loader may change what it gets, so nothing is shared.
func publicNeed(uid types.EntityUID, coarse *facts.Parts) loader.Need {
	need := loader.Need{UID: uid, AllAttrs: coarse.All, AllTags: coarse.AllTags != nil, Parents: coarse.Parents}
	for _, field := range coarse.Fields {
		need.Attrs = append(need.Attrs, field.Name)
		if field.Parts.All {
			continue
		}
		if need.Probes == nil {
			need.Probes = map[types.String][]types.Value{}
		}
		need.Probes[field.Name] = slices.Clone(field.Parts.Members)
	}
	for _, tag := range coarse.Tags {
		need.Tags = append(need.Tags, tag.Name)
	}
	return need
}

// match is facts.MatchToNeeds, but refuses an answer given after ctx ended.
// If a loader stopped early and returned no error, the entities that it skipped would look absent.
func match(ctx context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return facts.MatchToNeeds(query, found), nil
}

// viaList is a facts.Lister for a loader that may be a loader.Lister.
type viaList struct {
	lister loader.Lister
	// embedded is the cache that the loader embeds, if any. If the loader has no List, the source behind that cache lists.
	embedded facts.Source
}

func newViaList(l loader.SimpleEntityLoader) viaList {
	lister, _ := l.(loader.Lister)
	embedded, _ := l.(facts.Source)
	return viaList{lister, embedded}
}

func (l viaList) Lists(name types.EntityType) bool {
	return l.lister != nil || facts.FindLister(l.embedded, name) != nil
}

func (l viaList) ListIDs(ctx context.Context, page facts.Listing) ([]types.String, error) {
	if l.lister == nil {
		return facts.FindLister(l.embedded, page.Type).ListIDs(ctx, page)
	}
	return facts.FillPage(ctx, l.lister.List, page)
}
