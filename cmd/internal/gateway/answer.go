package gateway

import (
	"context"
	"errors"
	"slices"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// Authorize decides a request with an engine from Engine, and records the decision.
func (g *Gateway) Authorize(ctx context.Context, e *engine.Engine, request engine.Request) (engine.Result, error) {
	result, err := e.Authorize(ctx, request)
	if isDrift(err) {
		if again := g.afterDrift(ctx, e); again != nil {
			result, err = again.Authorize(ctx, request)
		}
	}
	g.record(ctx, &request, &result, err)
	return result, err
}

// AuthorizeBatch is Authorize for many requests. If overload leaves none of them with a decision, it fails as a whole.
func (g *Gateway) AuthorizeBatch(ctx context.Context, e *engine.Engine, requests []engine.Request) ([]engine.Outcome, error) {
	outcomes, err := e.AuthorizeBatch(ctx, requests)
	if slices.ContainsFunc(outcomes, func(o engine.Outcome) bool { return isDrift(o.Err) }) {
		if again := g.afterDrift(ctx, e); again != nil {
			outcomes, err = again.AuthorizeBatch(ctx, requests) // All of it, so that the batch has one version.
		}
	}
	for i := range outcomes {
		g.record(ctx, &requests[i], &outcomes[i].Result, outcomes[i].Err)
	}
	refused := slices.IndexFunc(outcomes, func(o engine.Outcome) bool { return errors.Is(o.Err, admission.ErrOverloaded) })
	if refused >= 0 && !slices.ContainsFunc(outcomes, func(o engine.Outcome) bool { return o.Err == nil }) {
		return nil, outcomes[refused].Err
	}
	return outcomes, err
}

// List returns one page of a list. Its candidates may go to an upstream authorizer, so it retries after drift as Authorize does.
func (g *Gateway) List(ctx context.Context, e *engine.Engine, query engine.Query, page engine.Page) (engine.List, error) {
	list, err := e.List(ctx, query, page)
	if isDrift(err) {
		if again := g.afterDrift(ctx, e); again != nil {
			list, err = again.List(ctx, query, page)
		}
	}
	if err == nil {
		g.Observe(&list.Report)
	}
	return list, err
}

func (g *Gateway) record(ctx context.Context, request *engine.Request, result *engine.Result, err error) {
	if err == nil {
		g.metrics.Decided(result.Allow, len(result.Errors))
		g.Observe(&result.Report)
	}
	g.decisions.Record(ctx, request, result, err)
}

// Observe counts the work behind an answer, and logs its warnings. Authorize and List do so themselves.
func (g *Gateway) Observe(report *engine.Report) {
	g.metrics.Loaded(report.Rounds, report.Entities, len(report.Warnings))
	for _, warning := range report.Warnings {
		g.warnings.Do(func() { g.log.Warn("entity data breaks the schema", "cause", warning) })
	}
}

// Invalidate applies an entity event here and publishes it to the other gateways. It returns the event's token.
func (g *Gateway) Invalidate(ctx context.Context, event ledger.Event) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, g.cfg.Timeout)
	defer cancel()
	token, err := g.cache.Ledger().Invalidate(ctx, event)
	if err != nil {
		return "", wire.Fail(wire.EventsFailed, "the event holds on this gateway, but may not have reached the others; send it again: %v", err)
	}
	return token, nil
}
