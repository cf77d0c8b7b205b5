package engine

import (
	"context"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// actionListing tries each action between the two types with the part of the context that it declares.
// An action that requires more context than the query has is not allowed as asked, and so is left out.
func (e *Engine) actionListing(_ context.Context, query *Query) (*listing, error) {
	if err := checkVersion(query.Version, e.bundle.Version()); err != nil {
		return nil, err
	}
	if len(query.UnknownContext) > 0 {
		return nil, refuse(Unanswerable, "actions cannot be listed with an unknown in the context")
	}
	s := e.reader.Schema
	for _, uid := range []types.EntityUID{query.Principal, query.Resource} {
		if err := s.CheckUID(uid); err != nil {
			return nil, &Error{Code: BadRequest, Err: err}
		}
	}
	if err := checkContext(s.AnyContext(query.Principal.Type, query.Resource.Type), query.Context, nil); err != nil {
		return nil, &Error{Code: BadRequest, Err: err}
	}
	requests := map[types.String]Request{}
	for _, action := range s.Actions() {
		request := query.Request
		request.Action, request.Context = action.UID, facts.CutRecord(query.Context, func(name types.String) *facts.Parts {
			if action.Context.Field(name) == nil {
				return nil
			}
			return facts.WholeValue
		})
		if action.AppliesTo(query.Principal.Type, query.Resource.Type) && checkContext(action.Context, request.Context, nil) == nil {
			requests[types.String(action.UID.String())] = request
		}
	}
	return &listing{
		candidates: candidatesAmong(slices.Sorted(maps.Keys(requests))),
		uid:        func(key types.String) types.EntityUID { return requests[key].Action },
		request:    func(action types.EntityUID) Request { return requests[types.String(action.String())] },
	}, nil
}
