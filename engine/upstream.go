package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
)

// askAuthorizer sends the items' questions to the Authorizer. Where its answer differs from the engine's, the outcome becomes an error.
func (e *Engine) askAuthorizer(ctx context.Context, requests []Request, items []batchItem) {
	var known views
	var questions []Question
	var outcomes []*Outcome
	for i := range items {
		if items[i].outcome.Err == nil && items[i].question != nil {
			items[i].question.View = known.number(&requests[i])
			questions, outcomes = append(questions, *items[i].question), append(outcomes, items[i].outcome)
		}
	}
	if len(questions) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, e.options.Limits.Timeout)
	defer cancel()
	answers, err := e.options.Authorizer.Authorize(ctx, e.Bundle(), questions)
	if err == nil && len(answers) != len(questions) {
		err = fmt.Errorf("it gave %d answers to %d questions", len(answers), len(questions))
	}
	for i, outcome := range outcomes {
		failure := err
		if failure == nil {
			failure = answers[i].Err
		}
		if known, is := failure.(*Error); is { //nolint:errorlint // Only an Error that is returned as such chooses its code.
			*outcome = Outcome{Err: known}
		} else if failure != nil {
			*outcome = Outcome{Err: classify(fmt.Errorf("asking the authorizer: %w", failure), AuthorizerFailed)}
		} else if sign := e.drift(answers[i], outcome.Result); sign != "" {
			*outcome = Outcome{Err: refuse(AuthorizerDrift, "the authorizer does not seem to hold policy version %s: %s", e.bundle.Version(), sign)}
		}
	}
}

// views numbers the requests of a batch so that two get the same number if they see the same data. It holds one request for each number.
type views []*Request

func (v *views) number(r *Request) int {
	found := slices.IndexFunc(*v, func(other *Request) bool {
		return r.Consistency == other.Consistency && r.Explain == other.Explain && r.Claims == other.Claims &&
			slices.EqualFunc(r.Entities, other.Entities, types.Entity.Equal) &&
			maps.EqualFunc(r.Attributes, other.Attributes, func(a, b types.Record) bool { return a.Equal(b) })
	})
	if found < 0 {
		found, *v = len(*v), append(*v, r)
	}
	return found
}

// drift describes the first sign that the authorizer holds other policies than the engine, or returns "".
func (e *Engine) drift(answer Answer, expected Result) string {
	for _, id := range answer.Reasons {
		if e.bundle.Policy(id) == nil {
			return fmt.Sprintf("it names the unknown policy %.200q", id)
		}
		if !slices.Contains(expected.Reasons, id) {
			return fmt.Sprintf("it gives policy %.200q as a reason, which it is not", id)
		}
	}
	for _, failure := range answer.Errors {
		if !slices.ContainsFunc(expected.Errors, func(own PolicyError) bool { return failure.Policy == "" || failure.Policy == own.Policy }) {
			return fmt.Sprintf("it reports an error that the slice should not cause: %.300q", failure.Message)
		}
	}
	if answer.Allow != expected.Allow {
		return "it decides otherwise than these policies do"
	}
	return ""
}
