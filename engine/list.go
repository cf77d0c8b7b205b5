package engine

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/cursor"
	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

const (
	defaultPage = 100
	maxPage     = 1000
	// Where each candidate has to be decided, these bound one batch and the work for one page.
	candidatesPerBatch = 200
	maxCandidates      = 10_000
)

// Page asks for a part of a list.
type Page struct {
	Limit  int    // at most 1,000; 100 if zero
	Cursor string // from the page before; empty for the first
}

// List is one page of what is allowed.
type List struct {
	Version string
	UIDs    []types.EntityUID
	// Cursor is empty after the last page. Until then a page may be short, or empty, since its work is bounded.
	Cursor string
	// Plan is filled in only on request, like Report.Explain, and only for a type in an SQL source.
	Plan *Plan
	Report
}

// candidates returns the next ids in order, after the given one or from the start if that is nil. It examines at most limit ids.
type candidates func(ctx context.Context, after *types.String, limit int) (candidatePage, error)

// candidatePage is one answer of candidates.
type candidatePage struct {
	ids []types.String
	end *types.String // the last id that was examined, or nil if there are no more
}

func candidatePageOf(ids []types.String, limit int) candidatePage {
	if len(ids) < limit {
		return candidatePage{ids: ids}
	}
	return candidatePage{ids: ids, end: new(ids[len(ids)-1])}
}

// listing is how one list is made.
type listing struct {
	candidates candidates
	uid        func(types.String) types.EntityUID
	request    func(types.EntityUID) Request // makes the request that decides a candidate; nil if all are allowed
	report     Report
	condition  *sqlfilter.Condition // nil unless the candidates come from SQL
}

// List returns the resources or the principals that are allowed, whichever the query leaves unknown,
// or the actions that are allowed if it has none. Pages are in a stable order, and are not a snapshot.
func (e *Engine) List(ctx context.Context, query Query, page Page) (List, error) {
	limit := cmp.Or(page.Limit, defaultPage)
	if limit < 0 {
		return List{}, refuse(BadRequest, "limit: %d is negative", limit)
	} else if limit > maxPage {
		return List{}, refuse(OverLimit, "limit: a page holds at most %d, not %d", maxPage, limit)
	}
	// A cursor is tied to this subject. The context is left out, since a caller may send the current time with each page.
	subject := fmt.Sprint(query.Principal, query.Action, query.Resource, query.UnknownPrincipal)
	after, err := cursor.Parse(page.Cursor, subject)
	if err != nil {
		return List{}, &Error{Code: BadRequest, Err: err}
	}
	prepare := e.entityListing
	if query.Action.IsZero() && !query.UnknownPrincipal && !query.UnknownResource {
		prepare = e.actionListing
	}
	return sqlmap.UntilConfirmed(func() (List, error) {
		l, err := prepare(ctx, &query)
		if err != nil {
			return List{}, err
		}
		uids, last, err := e.fillPage(ctx, l, after, limit)
		if err != nil {
			return List{}, err
		}
		list := List{Version: e.bundle.Version(), UIDs: uids, Plan: planOf(l.condition, query.Explain), Report: l.report}
		if last != nil {
			list.Cursor = cursor.Format(*last, subject)
		}
		return list, nil
	})
}

// fillPage returns a page, and the id to go on from unless it is the last.
func (e *Engine) fillPage(ctx context.Context, l *listing, after *types.String, limit int) ([]types.EntityUID, *types.String, error) {
	step := limit + 1
	if l.request != nil {
		step = candidatesPerBatch
	}
	uids := []types.EntityUID{}
	for checked, began := 0, time.Now(); checked < maxCandidates && time.Since(began) < e.options.Limits.Timeout || checked == 0; checked += step {
		next, err := e.nextCandidates(ctx, l, after, step)
		if err != nil {
			return nil, nil, err
		}
		outcomes := e.decideCandidates(ctx, l, next.ids, limit-len(uids))
		for i, id := range next.ids {
			switch allowed := outcomes == nil || outcomes[i].Allow; {
			case outcomes != nil && outcomes[i].Err != nil:
				return nil, nil, outcomes[i].Err
			case allowed && len(uids) == limit:
				return uids, after, nil
			case allowed:
				uids = append(uids, l.uid(id))
			}
			after = &next.ids[i]
		}
		if after = next.end; after == nil {
			return uids, nil, nil
		}
	}
	return uids, after, nil
}

func (e *Engine) nextCandidates(ctx context.Context, l *listing, after *types.String, limit int) (candidatePage, error) {
	ctx, cancel := context.WithTimeout(ctx, e.options.Limits.Timeout)
	defer cancel()
	next, err := l.candidates(ctx, after, limit)
	if err != nil {
		return candidatePage{}, e.whileDoing("listing ids", classify(err, SourceFailed))
	}
	return next, nil
}

// decideCandidates returns nil if no candidate needs deciding. An Authorizer may have a quota,
// so it is asked to confirm only the allowed candidates that the page has room for.
func (e *Engine) decideCandidates(ctx context.Context, l *listing, ids []types.String, room int) []Outcome {
	if l.request == nil {
		return nil
	}
	requests := make([]Request, len(ids))
	for i, id := range ids {
		requests[i] = l.request(l.uid(id))
		requests[i].Explain = false
	}
	outcomes, items := e.decideAll(ctx, requests)
	if e.options.Authorizer == nil {
		return outcomes
	}
	for i := range items {
		if !outcomes[i].Allow || room == 0 {
			items[i].question = nil
		} else {
			room--
		}
	}
	e.askAuthorizer(ctx, requests, items)
	return outcomes
}

func (e *Engine) entityListing(ctx context.Context, query *Query) (*listing, error) {
	open, err := e.evaluateKnownParts(ctx, query)
	if err != nil {
		return nil, err
	}
	l := &listing{report: open.report, uid: func(id types.String) types.EntityUID { return types.NewEntityUID(open.name, id) }}
	allow, exact := forcedDecision(open.residuals)
	db, lister, enum := e.databaseOf(open.name), facts.FindLister(e.reader.Source, open.name), e.reader.Schema.Entity(open.name).Enum
	switch {
	case exact && !allow:
		l.candidates = candidatesAmong(nil)
	case enum != nil:
		l.candidates = candidatesAmong(enum)
	case db != nil:
		input := e.filterInput(db, open, query)
		input.Paged = true
		condition, err := translate(ctx, db, input)
		if err != nil {
			return nil, classify(err, SourceFailed)
		}
		l.condition, l.candidates, exact = condition, e.candidateRows(db, input, condition), condition.Gap == nil
	case lister != nil:
		// Only deciding an entity shows whether it is bad data.
		exact = exact && (len(open.reads) == 0 || len(query.UnknownContext) > 0)
		l.candidates = func(ctx context.Context, after *types.String, limit int) (candidatePage, error) {
			ids, err := lister.ListIDs(ctx, facts.Listing{Schema: e.reader.Schema, Type: open.name, After: after, Limit: limit, WarnOnly: e.options.WarnOnly})
			return candidatePageOf(ids, limit), err
		}
	default:
		return nil, refuse(Unanswerable, "no source can list the entities of type `%s`", open.name)
	}
	if !exact || e.options.Authorizer != nil {
		if len(query.UnknownContext) > 0 {
			return nil, refuse(Unanswerable, "each `%s` has to be decided by itself, which needs the whole context", open.name)
		}
		l.request = func(uid types.EntityUID) Request {
			request := query.Request
			if query.UnknownPrincipal {
				request.Principal = uid
			} else {
				request.Resource = uid
			}
			return request
		}
	}
	return l, nil
}

func (e *Engine) candidateRows(db database, input sqlfilter.Input, condition *sqlfilter.Condition) candidates {
	return func(ctx context.Context, after *types.String, limit int) (candidatePage, error) {
		page, err := condition.Page(ctx, db, after, limit)
		rows := candidatePageOf(page.IDs, limit)
		rows.ids = slices.DeleteFunc(slices.Compact(rows.ids), func(id types.String) bool { return page.LeftOut[id] })
		return rows, e.confirm(ctx, db, input, condition, nil, err)
	}
}

func candidatesAmong(sorted []types.String) candidates {
	return func(_ context.Context, after *types.String, limit int) (candidatePage, error) {
		rest := slices.DeleteFunc(slices.Clone(sorted), func(id types.String) bool { return after != nil && id <= *after })
		return candidatePageOf(rest[:min(limit, len(rest))], limit), nil
	}
}
