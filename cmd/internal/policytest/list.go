package policytest

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

const (
	pageSize = 1000
	// mostExplained is how many wrong items of a list are shown with their decisions.
	mostExplained = 3
)

// judgeList wants exactly the expected items, in any order.
func (r *runner) judgeList(ctx context.Context, e *engine.Engine, c *testCase, result *Result) error {
	// A list far longer than expected has failed already, and may have millions of items.
	listed, complete, report, err := listUpTo(ctx, e, c.query, len(c.list)+pageSize)
	if err != nil {
		return err
	}
	expected, unexpected := splitByMembership(listed, c.list)
	var missing []types.EntityUID
	if complete {
		_, missing = splitByMembership(c.list, listed)
	}
	if len(unexpected) > 0 {
		result.Differences = append(result.Differences, "listed, but not expected: "+describeUIDs(unexpected, complete))
	}
	if len(missing) > 0 {
		result.Differences = append(result.Differences, "expected, but not listed: "+describeUIDs(missing, true))
	}
	// A list gives no reasons. Deciding its items finds the policies that they depend on.
	for _, uid := range expected {
		if _, err := r.decide(ctx, e, r.requestFor(&c.query, uid)); err != nil {
			return fmt.Errorf("%s is listed, but cannot be decided: %w", uid, err)
		}
	}
	wrong := slices.Concat(unexpected, missing)
	for _, uid := range wrong[:min(len(wrong), mostExplained)] {
		request := r.requestFor(&c.query, uid)
		answer, err := r.decide(ctx, e, request)
		if err != nil {
			result.Differences = append(result.Differences, fmt.Sprintf("%s: %v", uid, err))
			continue
		}
		decision := explain(ctx, e, request, answer)
		decision.Item = uid.String()
		result.Decisions = append(result.Decisions, decision)
	}
	result.Warnings = append(result.Warnings, r.absences(&report, c.query.Principal, c.query.Resource)...)
	return nil
}

// listUpTo reads pages until the list ends or has more than most items. The report is that of the first page.
func listUpTo(ctx context.Context, e *engine.Engine, query engine.Query, most int) (uids []types.EntityUID, complete bool, report engine.Report, err error) {
	query.Explain = true
	for page := (engine.Page{Limit: pageSize}); !complete && len(uids) <= most; query.Explain = false {
		list, err := e.List(ctx, query, page)
		if err != nil {
			return nil, false, report, err
		}
		if query.Explain {
			report = list.Report
		}
		uids, complete, page.Cursor = append(uids, list.UIDs...), list.Cursor == "", list.Cursor
	}
	return uids, complete, report, nil
}

func splitByMembership(uids, others []types.EntityUID) (among, notAmong []types.EntityUID) {
	set := types.NewEntityUIDSet(others...)
	for _, uid := range uids {
		if set.Contains(uid) {
			among = append(among, uid)
		} else {
			notAmong = append(notAmong, uid)
		}
	}
	return among, notAmong
}

// requestFor fills in what the query leaves unknown. An action gets only the part of the context that it declares, as in its list.
func (r *runner) requestFor(query *engine.Query, item types.EntityUID) engine.Request {
	request := query.Request
	switch {
	case query.UnknownPrincipal:
		request.Principal = item
	case query.UnknownResource:
		request.Resource = item
	default:
		action := (*schema.Schema)(r.bundle.Schema()).Action(item)
		request.Action, request.Context = item, facts.CutRecord(query.Context, func(name types.String) *facts.Parts {
			if action == nil || action.Context.Field(name) == nil {
				return nil
			}
			return facts.WholeValue
		})
	}
	return request
}
