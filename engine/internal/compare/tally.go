package compare

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/impact"
)

// tally gathers what goes into the report.
type tally struct {
	limit   int
	actions []*actionCounts
	gaps    []gap
}

type gap struct {
	impact.Gap
	// minor says that it is only about ids with no row. It then counts only if the report would otherwise say that nothing changes.
	minor bool
}

type actionCounts struct {
	action    types.EntityUID
	byKind    map[kind]*changes
	notedOnce map[string]bool
}

type kind struct{ withoutRow, gained bool }

// changes are the requests of one action and one kind.
type changes struct {
	count    int64
	policies map[string]bool
	examples []impact.Example
}

// of relies on the request types coming by action.
func (t *tally) of(action types.EntityUID) *actionCounts {
	if len(t.actions) == 0 || t.actions[len(t.actions)-1].action != action {
		t.actions = append(t.actions, &actionCounts{action, map[kind]*changes{}, map[string]bool{}})
	}
	return t.actions[len(t.actions)-1]
}

func (a *actionCounts) changes(withoutRow, gained bool) *changes {
	key := kind{withoutRow, gained}
	if a.byKind[key] == nil {
		a.byKind[key] = &changes{policies: map[string]bool{}}
	}
	return a.byKind[key]
}

func (c *changes) add(count int64, policies []string) {
	c.count += count
	for _, id := range policies {
		c.policies[id] = true
	}
}

func (t *tally) addExample(c *changes, example impact.Example) {
	if len(c.examples) < t.limit {
		c.examples = append(c.examples, example)
	}
}

func (t *tally) addGap(action types.EntityUID, cause string, minor bool) {
	at := slices.IndexFunc(t.gaps, func(g gap) bool { return g.Cause == cause })
	if at < 0 {
		at, t.gaps = len(t.gaps), append(t.gaps, gap{impact.Gap{Cause: cause}, minor})
	}
	if g := &t.gaps[at]; !slices.Contains(g.Actions, impact.UID(action)) {
		g.Actions = append(g.Actions, impact.UID(action))
	}
}

// addGapOnce keeps an action's first gap on each subject.
func (t *tally) addGapOnce(action types.EntityUID, subject, cause string) {
	if noted := t.of(action).notedOnce; !noted[subject] {
		noted[subject] = true
		t.addGap(action, cause, false)
	}
}

func (t *tally) report() *impact.Report {
	r := &impact.Report{
		Difference: impact.Difference{Gained: t.total(kind{false, true}), Lost: t.total(kind{false, false})},
		WithoutRow: impact.Difference{Gained: t.total(kind{true, true}), Lost: t.total(kind{true, false})},
		Actions:    []impact.Action{}, Gaps: []impact.Gap{},
	}
	for _, a := range t.actions {
		gained, lost := a.changes(false, true), a.changes(false, false)
		policies := sortedSet(slices.AppendSeq(slices.Collect(maps.Keys(gained.policies)), maps.Keys(lost.policies)))
		r.Actions = append(r.Actions, impact.Action{Action: impact.UID(a.action), Gained: gained.count, Lost: lost.count, Policies: append([]string{}, policies...)})
		if a.changes(true, true).count+a.changes(true, false).count > 0 {
			t.addGap(a.action, "decisions change for ids that have no row, which the counts leave out", true)
		}
	}
	for _, g := range t.gaps {
		if !g.minor || !r.Any() {
			r.Gaps = append(r.Gaps, g.Gap)
		}
	}
	r.Complete = len(r.Gaps) == 0
	return r
}

// total takes examples from the actions in turn, so that each has some.
func (t *tally) total(k kind) impact.Requests {
	total := impact.Requests{Examples: []impact.Example{}}
	var policies []string
	most := 0
	for _, a := range t.actions {
		c := a.changes(k.withoutRow, k.gained)
		total.Count, policies, most = total.Count+c.count, slices.AppendSeq(policies, maps.Keys(c.policies)), max(most, len(c.examples))
	}
	total.Policies = append([]string{}, sortedSet(policies)...)
	for i := range most {
		for _, a := range t.actions {
			if examples := a.byKind[k].examples; i < len(examples) && len(total.Examples) < t.limit {
				total.Examples = append(total.Examples, examples[i])
			}
		}
	}
	order := func(a, b impact.UID) int { return schema.CompareUIDs(types.EntityUID(a), types.EntityUID(b)) }
	slices.SortFunc(total.Examples, func(a, b impact.Example) int {
		return cmp.Or(order(a.Action, b.Action), order(a.Principal, b.Principal), order(a.Resource, b.Resource))
	})
	return total
}
