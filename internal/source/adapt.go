// Package source makes any loader a facts.Source.
package source

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/facts"
	"github.com/shingle-authz/shingle/internal/kinds"
)

// From returns the finest way in which the loader can be asked.
func From(loader kinds.Loader) facts.Source {
	if source, is := loader.(facts.Source); is {
		return source
	}
	return wholeEntities{loader}
}

type wholeEntities struct{ loader kinds.Loader }

func (w wholeEntities) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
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
	return Match(query, found), nil
}

// Match turns a loader's answer into one Entity for each need, in order. What was left out is absent,
// what was not asked for is dropped, and an entity that came twice with different data is broken.
func Match(query *facts.Query, found []*facts.Entity) []*facts.Entity {
	byUID := make(map[types.EntityUID]*facts.Entity, len(found))
	for _, entity := range found {
		if earlier := byUID[entity.UID]; earlier != nil && !facts.Same(earlier, entity) {
			entity = facts.Broken(query.Schema, entity.UID, facts.Clash)
		}
		byUID[entity.UID] = entity
	}
	answers := make([]*facts.Entity, len(query.Needs))
	for i, need := range query.Needs {
		if answers[i] = byUID[need.UID]; answers[i] == nil {
			answers[i] = facts.Absent(query.Schema, need.UID)
		}
	}
	return answers
}
