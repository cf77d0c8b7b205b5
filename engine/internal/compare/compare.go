// Package compare finds the requests that two bundles decide differently. Start with Run.
//
// changes.go finds the request types whose policies differ, and population.go the principals and resources of each.
// Where both lie in one database, a statement finds the pairs (database.go). Otherwise it takes one principal or resource at a time,
// skips it if the changed policies leave the same residuals, and looks for its counterparts in SQL or decides them (examine.go).
package compare

import (
	"context"
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/impact"
)

// These index the arrays that hold something of each bundle.
const before, after = 0, 1

// These index the arrays that hold something of each entity of a request.
const principal, resource = 0, 1

// Engines is what a comparison needs of the two engines.
type Engines struct {
	Bundles [2]*bundle.Bundle
	// Sources read past the caches, each from a snapshot.
	Sources                  [2]facts.Source
	Strict, DenyForbidErrors bool
	// Evaluate answers each question with both bundles. Its error is for a source that failed.
	Evaluate func(context.Context, *Setting, []Question) ([][2]Evaluation, error)
}

// Setting is what the questions of one request type share.
type Setting struct {
	Action types.EntityUID
	// Contexts has nil for a bundle whose schema lacks the request type. That bundle allows nothing.
	Contexts [2]*Context
	// Changed holds the policies that the other bundle lacks.
	Changed [2]map[string]bool
}

// Context is a request's context, with the paths of the values that were not given.
type Context struct {
	Known   types.Record
	Unknown [][]types.String
}

// Question is a principal and a resource. Of an unknown one, only the type counts.
type Question struct {
	UIDs    [2]types.EntityUID
	Unknown [2]bool
	// ForSQL says that the unknowns stand for rows, which exist.
	ForSQL bool
}

// Evaluation is one bundle's answer to a Question.
type Evaluation struct {
	Err            error
	Allow, Decided bool
	Residuals      []sqlfilter.Policy
	// These are filled in for ForSQL. See sqlfilter.Change.
	Reads, ChangedReads []*expr.Expr
	Ancestors           map[types.EntityUID][]types.EntityUID
}

// comparison is one Run.
type comparison struct {
	Engines
	options impact.Options
	tally   tally
	ids     map[types.EntityType][]types.String // of the types that have been listed
	named   map[referenceKey][]types.EntityUID
	answers *answerCache
}

// Run implements impact.Compare.
func Run(ctx context.Context, engines Engines, options impact.Options) (*impact.Report, error) {
	c := &comparison{
		Engines: engines, options: options, tally: tally{limit: options.Limit},
		ids: map[types.EntityType][]types.String{}, named: map[referenceKey][]types.EntityUID{}, answers: newAnswerCache(),
	}
	if err := c.checkOptions(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, options.Budget, fmt.Errorf("the budget of %s is spent", options.Budget))
	defer cancel()
	ctx, release := c.holdDatabases(ctx)
	defer release()

	changed := c.changedRequestTypes()
	for i, requests := range changed {
		x := &examination{comparison: c, requestType: requests, counts: c.tally.of(requests.Action), progress: func(share float64) {
			if options.Progress != nil {
				options.Progress((float64(i) + share) / float64(len(changed)))
			}
		}}
		x.progress(0)
		err := ctx.Err()
		if err == nil {
			err = x.run(ctx)
		}
		switch {
		case err == nil, errors.Is(err, errEnoughGaps):
		case ctx.Err() != nil:
			x.gap("the work was not finished: %v", context.Cause(ctx))
		default:
			x.gap("%v", err)
		}
	}
	return c.tally.report(), nil
}
