package policytest

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// judgeDecision follows `cedar run-tests`: the decision and the number of errors are exact, and other policies may determine it too.
func (r *runner) judgeDecision(ctx context.Context, e *engine.Engine, c *testCase, result *Result, warnOfAbsence bool) error {
	answer, err := r.decide(ctx, e, c.query.Request)
	if err != nil {
		return err
	}
	if answer.Allow != c.allow {
		result.Differences = []string{fmt.Sprintf("expected %s, got %s", wire.Decision(c.allow), wire.Decision(answer.Allow))}
	}
	for _, id := range c.reasons {
		if answer.Allow == c.allow && !slices.Contains(answer.Reasons, id) {
			result.Differences = append(result.Differences, r.describeMissingReason(id))
		}
	}
	if len(answer.Errors) != c.numErrors {
		result.Differences = append(result.Differences, fmt.Sprintf("expected %s, got %d", count(c.numErrors, "error"), len(answer.Errors)))
	}
	if !result.Passed() {
		result.Decisions = []Decision{explain(ctx, e, c.query.Request, answer)}
	}
	if warnOfAbsence {
		result.Warnings = append(result.Warnings, r.absences(&answer.Report, c.query.Principal, c.query.Resource)...)
	}
	if e != r.withOwn { // A case's own entities were checked as a whole.
		result.Warnings = append(result.Warnings, answer.Warnings...)
	}
	return nil
}

// decide also notes which policies determined the decision.
func (r *runner) decide(ctx context.Context, e *engine.Engine, request engine.Request) (engine.Result, error) {
	request.Explain = true
	answer, err := e.Authorize(ctx, request)
	for _, id := range answer.Reasons {
		r.determining[id] = true
	}
	return answer, err
}

func explain(ctx context.Context, e *engine.Engine, request engine.Request, answer engine.Result) Decision {
	request.Explain = true
	if slice, err := e.Slice(ctx, request, engine.Minimal); err == nil {
		return Decision{Result: answer, Slice: &slice}
	}
	return Decision{Result: answer}
}

func (r *runner) describeMissingReason(id string) string {
	ids := r.policyIDs()
	for _, link := range r.bundle.Links() {
		ids = append(ids, link.ID)
	}
	if !slices.Contains(ids, id) {
		return fmt.Sprintf("no policy has the id `%s`%s", id, suggest.Hint(id, slices.Values(ids)))
	}
	return fmt.Sprintf("`%s` is not among the determining policies", id)
}

// absences names those of the uids that were looked for in vain. An entity of a type with no attributes or parents needs no row.
func (r *runner) absences(report *engine.Report, uids ...types.EntityUID) []string {
	var warnings []string
	for _, uid := range slices.Compact(uids) {
		declared := (*schema.Schema)(r.bundle.Schema()).Entity(uid.Type)
		absent := func(round engine.Round) bool {
			return slices.ContainsFunc(round.Loads, func(load engine.Load) bool { return load.UID == uid && !load.Exists })
		}
		if declared != nil && len(declared.Attrs.Names)+len(declared.Ancestors) > 0 && slices.ContainsFunc(report.Explain, absent) {
			warnings = append(warnings, fmt.Sprintf("%s does not exist", uid))
		}
	}
	return warnings
}
