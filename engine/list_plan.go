package engine

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Plan tells how a list or a filter finds its rows in SQL. It is for people to read, and its wording may change.
type Plan struct {
	// Name is "known side" or "scan".
	Name string
	// Statements are those that were run to choose the plan and to fill the page, in order.
	Statements []Statement
	// MissingIndexes names, as "table (columns)", the indexes that the known side could use.
	MissingIndexes []string
}

// Statement is one that a list or a filter has run.
type Statement struct {
	Purpose  string
	SQL      string
	Args     []any
	Duration time.Duration
}

func planOf(condition *sqlfilter.Condition, wanted bool) *Plan {
	if condition == nil || !wanted {
		return nil
	}
	plan := &Plan{Name: string(condition.Plan), MissingIndexes: condition.MissingIndexes()}
	for _, statement := range condition.Statements {
		plan.Statements = append(plan.Statements, Statement(statement))
	}
	return plan
}

// confirm returns the outcome of using a condition as an Error, or one that wraps sqlmap.ErrChanged if a migration has outdated the condition.
// unconfirmed lists the rows whose tables are still to be confirmed.
func (e *Engine) confirm(ctx context.Context, db database, input sqlfilter.Input, condition *sqlfilter.Condition, unconfirmed []sqlmap.Rows, outcome error) error {
	switch {
	case errors.Is(outcome, context.DeadlineExceeded):
		return &Error{Code: Timeout, Err: &timeoutError{e.describeTimeout(ctx, input, condition, outcome)}}
	case errors.Is(outcome, sqlfilter.ErrCursor):
		outcome = &Error{Code: BadRequest, Err: outcome}
	case errors.Is(outcome, sqlfilter.ErrTooLarge):
		outcome = &Error{Code: OverLimit, Err: outcome}
	case errors.Is(outcome, sqlfilter.ErrTooDeep):
		outcome = &Error{Code: Unanswerable, Err: outcome}
	}
	if err := db.Confirm(ctx, input.Mapping, unconfirmed, outcome); err != nil {
		return e.whileDoing("confirming that the tables have not changed", classify(err, SourceFailed))
	}
	return nil
}

// whileDoing says what timed out, if the error is a timeout that does not. It returns any other error as it is.
func (e *Engine) whileDoing(step string, err error) error {
	before, _, bare := strings.Cut(err.Error(), context.DeadlineExceeded.Error())
	if !bare || !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return &Error{Code: Timeout, Err: &timeoutError{fmt.Sprintf("%s: %sthe request ran out of time (`timeout` is %s). Look for locks and load on the source",
		step, before, e.options.Limits.Timeout)}}
}

// timeoutError is context.DeadlineExceeded in other words.
type timeoutError struct{ text string }

func (e *timeoutError) Error() string { return e.text }

func (*timeoutError) Unwrap() error { return context.DeadlineExceeded }

func (e *Engine) describeTimeout(ctx context.Context, input sqlfilter.Input, condition *sqlfilter.Condition, cause error) string {
	limit := fmt.Sprintf("the request ran out of time (`timeout` is %s)", e.options.Limits.Timeout)
	if ctx.Err() == nil { // The source's own limit came first.
		limit = cause.Error()
	}
	last := condition.Statements[len(condition.Statements)-1]
	text := fmt.Sprintf("finding each allowed `%s` in table `%s` timed out after %s of %s: %s. ",
		input.Type, condition.Table(), last.Duration.Round(time.Millisecond), last.Purpose, limit)
	if missing := condition.MissingIndexes(); missing != nil {
		return text + "These columns have no index: " + strings.Join(missing, ", ") + ". `shingle check` prints the statements that create them"
	}
	return text + "Look for locks and load on the database, and run `shingle check` for missing indexes. " +
		"With a longer timeout, `explain` shows each statement and its time"
}
