package compare

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
)

// firstRows is how many rows are read before the database is asked to count them.
const firstRows = 1000

// findPairs has the database find all the pairs at once, and reports whether it could.
func (x *examination) findPairs(ctx context.Context, b block) (done bool, err error) {
	const maxPolicies = 400 // More are links, of which each principal has few.
	if len(x.policies[before])+len(x.policies[after]) > maxPolicies {
		return false, nil
	}
	q := x.openQuestion(true)
	answers, err := x.evaluate(ctx, []Question{q})
	if err != nil || answers[0][before].Err != nil || answers[0][after].Err != nil {
		return false, err
	}
	change := x.changeOf(answers[0])
	change.Principal = x.types[principal]
	d, run, err := x.translate(change, resource)
	if err != nil || !d.Exact || !d.Joins() {
		return false, err
	}
	return x.findExactly(ctx, b, q, d, run)
}

// findCounterparts has the database find the rows for one known principal or resource.
func (x *examination) findCounterparts(ctx context.Context, b block, q Question, change residualChange) error {
	const pageSize = 20_000
	if change.isNone() && change.ChangedReads == nil {
		return nil
	}
	role := q.unknownRole()
	d, run, err := x.translate(change, role)
	if err != nil {
		return err
	}
	if d.Exact {
		if done, err := x.findExactly(ctx, b, q, d, run); done || err != nil {
			return err
		}
	}
	for last := (*types.String)(nil); ; {
		ids, err := d.Candidates(ctx, run, last, pageSize)
		if errors.Is(err, sqlfilter.ErrTooLarge) && last == nil {
			if ids, err = x.idsOf(ctx, x.types[role], b[role]); err == nil {
				return x.decideEach(ctx, b, q, ids)
			}
		}
		if err == nil {
			err = x.decideEach(ctx, b, q, ids)
		}
		if err != nil || len(ids) < pageSize {
			return err
		}
		last = &ids[len(ids)-1]
	}
}

// findExactly counts nothing, and returns false, if a statement is too large to be sent.
func (x *examination) findExactly(ctx context.Context, b block, q Question, d *sqlfilter.Difference, run sqlfilter.Select) (done bool, err error) {
	bad, err := d.FindBad(ctx, run)
	if bad != nil {
		err = x.explainBad(ctx, q.withRow(*bad))
	}
	var found [2]sqlfilter.Found
	directions := [2]bool{true, false}
	for i := 0; i < len(found) && err == nil; i++ {
		examples := x.options.Limit - len(x.counts.changes(b.withoutRow(), directions[i]).examples)
		rows := max(examples, firstRows)
		if x.hadMany || x.options.Limit == 0 { // The rows would only be counted, which the database can do.
			rows = examples
		}
		found[i], err = d.Find(ctx, run, directions[i], examples, rows)
	}
	// The examples come before the counting, which may use up the budget.
	for i := 0; i < len(found) && err == nil; i++ {
		err = x.confirmExamples(ctx, q, found[i].Rows, x.counts.changes(b.withoutRow(), directions[i]), directions[i])
	}
	if errors.Is(err, sqlfilter.ErrTooLarge) {
		return false, nil
	}
	for i, gained := range directions {
		count := int64(len(found[i].Rows))
		if found[i].More && err == nil {
			var all int64
			all, err = d.Count(ctx, run, gained)
			count, x.hadMany = max(count, all), all > firstRows
		}
		x.count(x.counts.changes(b.withoutRow(), gained), q, count, found[i].Policies)
	}
	return true, err
}

func (q Question) withRow(row sqlfilter.Row) Question {
	if q.Unknown[principal] && q.Unknown[resource] {
		q = q.with(principal, row.Principal)
	}
	return q.with(q.unknownRole(), row.ID)
}

func (x *examination) explainBad(ctx context.Context, q Question) error {
	answers, err := x.evaluate(ctx, []Question{q})
	if err != nil {
		return err
	} else if answers[0][before].Err != nil || answers[0][after].Err != nil {
		return x.noteUndecided(q, answers[0])
	}
	x.tally.addGapOnce(x.Action, "bad data", "some requests may read bad data, and are not counted. One is "+q.String())
	return nil
}

// confirmExamples decides both ways as many of the rows as there is room for.
func (x *examination) confirmExamples(ctx context.Context, q Question, rows []sqlfilter.Row, changes *changes, gained bool) error {
	for len(rows) > 0 && len(changes.examples) < x.options.Limit {
		questions := make([]Question, min(len(rows), x.options.Limit-len(changes.examples), batchSize))
		for i := range questions {
			questions[i] = q.withRow(rows[i])
		}
		answers, err := x.evaluate(ctx, questions)
		if err != nil {
			return err
		}
		for i, both := range answers {
			switch example, isGain := x.exampleOf(questions[i], both); {
			case example != nil && isGain == gained:
				x.tally.addExample(changes, *example)
			case both[before].Err != nil || both[after].Err != nil:
				x.tally.addGapOnce(x.Action, "undetected", "the counts include requests that fail, such as "+questions[i].String()+": "+
					errors.Join(both[before].Err, both[after].Err).Error())
			default:
				return errors.New("the database and Cedar disagree about " + questions[i].String() + "; please report the schema, the policies and the mapping")
			}
		}
		rows = rows[len(questions):]
	}
	return nil
}
