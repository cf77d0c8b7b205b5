package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/impact"
)

// errEnoughGaps ends the work on a request type whose decisions depend on a context that was not given.
var errEnoughGaps = errors.New("too many requests cannot be decided")

// decideEach decides a question both ways, with each of the ids in place of its unknown.
func (x *examination) decideEach(ctx context.Context, b block, q Question, ids []types.String) error {
	return x.evaluateEach(ctx, q, q.unknownRole(), ids, func(_ int, q Question, both [2]Evaluation) error {
		if example, gained := x.exampleOf(q, both); example != nil {
			changes := x.counts.changes(b.withoutRow(), gained)
			x.count(changes, q, 1, example.Policies)
			x.tally.addExample(changes, *example)
		} else if both[before].Err != nil || both[after].Err != nil || !x.changeOf(both).isNone() {
			return x.noteUndecided(q, both)
		}
		return nil
	})
}

// count adds requests like q to the counts.
func (x *examination) count(changes *changes, q Question, count int64, policies []string) {
	changes.add(count, policies)
	for role, uid := range q.UIDs {
		if count > 0 && uid.ID == impact.AnyID && x.isBare(uid.Type) && !x.hasRows[role] {
			x.gap("decisions change for every `%s`, and no source says which of them exist", uid.Type)
		}
	}
}

// exampleOf returns nil unless the two decisions differ.
func (x *examination) exampleOf(q Question, both [2]Evaluation) (_ *impact.Example, gained bool) {
	allowing, denying := both[before], both[after]
	if !allowing.Decided || !denying.Decided || allowing.Allow == denying.Allow {
		return nil, false
	}
	if gained = denying.Allow; gained {
		allowing, denying = denying, allowing
	}
	policies := satisfied(denying.Residuals, false)
	if satisfied(denying.Residuals, true) == nil {
		policies = append(policies, satisfied(allowing.Residuals, true)...)
	}
	return &impact.Example{
		Principal: impact.UID(q.UIDs[principal]), Action: impact.UID(x.Action), Resource: impact.UID(q.UIDs[resource]), Policies: sortedSet(policies),
	}, gained
}

func satisfied(residuals []sqlfilter.Policy, permit bool) (ids []string) {
	for _, p := range residuals {
		if p.Permit == permit && p.Condition == expr.True {
			ids = append(ids, p.ID)
		}
	}
	return ids
}

// noteUndecided notes why a question has no answer: a failure, or else the context.
func (x *examination) noteUndecided(q Question, both [2]Evaluation) error {
	const maxUndecided = 10_000
	if err := cmp.Or(both[after].Err, both[before].Err); err != nil {
		which := "both sets of policies"
		if both[before].Err == nil {
			which = "only the new policies"
		} else if both[after].Err == nil {
			which = "only the old policies"
		}
		x.tally.addGapOnce(x.Action, which, fmt.Sprintf("some requests fail with %s, and are not counted. One is %s: %v", which, q, err))
		return nil
	}
	for _, p := range slices.Concat(both[after].Residuals, both[before].Residuals) {
		if p.Condition != expr.True {
			x.tally.addGapOnce(x.Action, "context", fmt.Sprintf("some decisions depend on context that was not given. Policy %q needs `%.200s`", p.ID, p.Condition))
			break
		}
	}
	if x.undecided++; x.undecided == maxUndecided {
		return errEnoughGaps
	}
	return nil
}

func (q Question) String() string {
	var names [2]string
	for role, uid := range q.UIDs {
		if names[role] = fmt.Sprintf("%.200s", uid); q.Unknown[role] {
			names[role] = "any " + string(uid.Type)
		}
	}
	return names[principal] + " on " + names[resource]
}
