package compare

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// examination is the work on one request type.
type examination struct {
	*comparison
	*requestType
	counts   *actionCounts
	progress func(share float64)

	hasRows   [2]bool
	hadMany   bool // the last count was more than firstRows
	undecided int  // requests
	// used holds the tables that statements have read, by the mapping that described them.
	used map[mappedDatabase][]sqlmap.Rows
}

// block is all the pairs of a group of principals and a group of resources.
type block [2]group

func (b block) withoutRow() bool { return b[principal].withoutRow || b[resource].withoutRow }

func (x *examination) gap(format string, args ...any) {
	x.tally.addGap(x.Action, fmt.Sprintf(format, args...), false)
}

func (x *examination) run(ctx context.Context) (err error) {
	for side, action := range x.actions {
		if action != nil {
			if x.Contexts[side], err = contextOf(action, x.options.Context); err != nil {
				return err
			}
		}
	}
	if x.readsClaims() {
		x.gap("the policies read what tokens add to a `%s`, and only its stored data was examined", x.types[principal])
	}
	var groups [2][]group
	for role := range groups {
		if groups[role], err = x.population(ctx, role); err != nil {
			return err
		}
		groups[role] = slices.DeleteFunc(groups[role], func(g group) bool { return !g.stored && len(g.ids) == 0 })
	}
	for _, principals := range groups[principal] {
		for _, resources := range groups[resource] {
			if err := x.examine(ctx, block{principals, resources}); err != nil {
				return err
			}
			x.progress = func(float64) {} // The first block is nearly all of the work.
		}
	}
	return x.confirmTables(ctx)
}

// examine takes one principal at a time, or one resource if only the principals can be searched in SQL.
func (x *examination) examine(ctx context.Context, b block) error {
	inSQL := func(role int) bool { return b[role].stored && x.sqlSide() >= 0 && x.databaseOf(x.types[role]) != nil }
	if inSQL(principal) && inSQL(resource) && x.databaseOf(x.types[principal]) == x.databaseOf(x.types[resource]) {
		if done, err := x.findPairs(ctx, b); done || err != nil {
			return err
		}
	}
	known := principal
	if inSQL(principal) && !inSQL(resource) {
		known = resource
	}
	ids, err := x.idsOf(ctx, x.types[known], b[known])
	if err != nil {
		return err
	}
	var others *counterparts
	return x.evaluateEach(ctx, x.openQuestion(inSQL(1-known)), known, ids, func(i int, q Question, both [2]Evaluation) (err error) {
		x.progress(float64(i) / float64(len(ids)))
		if both[before].Err != nil || both[after].Err != nil {
			return x.noteUndecided(q, both)
		}
		change := x.changeOf(both)
		if inSQL(1 - known) {
			return x.findCounterparts(ctx, b, q, change)
		}
		if others == nil {
			if others, err = x.counterpartsIn(ctx, b, 1-known); err != nil {
				return err
			}
		}
		if change.isNone() && !x.typesRedeclared {
			return x.findNewFailures(ctx, q, others.failing)
		}
		return x.decideEach(ctx, b, q, slices.Concat(others.ofAll, others.failing, others.byID[q.UIDs[known].ID]))
	})
}

// evaluateEach evaluates a question with each of the ids in the role.
func (x *examination) evaluateEach(ctx context.Context, q Question, role int, ids []types.String, visit func(int, Question, [2]Evaluation) error) error {
	for start := 0; start < len(ids); start += batchSize {
		questions := make([]Question, min(batchSize, len(ids)-start))
		for i := range questions {
			questions[i] = q.with(role, ids[start+i])
		}
		answers, err := x.evaluate(ctx, questions)
		for i := 0; err == nil && i < len(answers); i++ {
			if err = ctx.Err(); err == nil {
				err = visit(start+i, questions[i], answers[i])
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (x *examination) evaluate(ctx context.Context, questions []Question) ([][2]Evaluation, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return x.Evaluate(ctx, &x.Setting, questions)
}

func (x *examination) openQuestion(forSQL bool) Question {
	return Question{UIDs: [2]types.EntityUID{{Type: x.types[principal]}, {Type: x.types[resource]}}, Unknown: [2]bool{true, true}, ForSQL: forSQL}
}

// with returns the question with one more entity known.
func (q Question) with(role int, id types.String) Question {
	q.UIDs[role].ID, q.Unknown[role] = id, false
	q.ForSQL = q.ForSQL && q.Unknown[1-role]
	return q
}

// unknownRole is for a question with one unknown.
func (q Question) unknownRole() int { return slices.Index(q.Unknown[:], true) }
