package sqlfilter

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// maxTerms bounds the changed policies that get a condition each.
const maxTerms = 32

// Change is two sets of policies. Its Input has the policies that both hold, and what those evaluate.
type Change struct {
	Input
	Removed, Added []Policy
	// ChangedReads is Evaluated for the policies that only one set holds.
	ChangedReads []*expr.Expr
	// Principal, if set, says that the principal is unknown too. Type is then the resource's, and the rows are pairs.
	Principal types.EntityType
}

// Difference is the condition for the rows that one set of policies allows and the other does not.
type Difference struct {
	// Exact says that Find may be used. Otherwise the condition holds of more rows, and each of its Candidates has to be decided.
	Exact bool

	*Condition
	gained, lost []term
	changedBad   *node // a changed policy reads bad data. Condition.bad is the same for any policy.
	sound        *node // what a row must also meet to be counted
}

// term is the condition under which one changed policy changes the decision.
type term struct {
	policy    string
	condition *node
	// The condition is `base AND NOT exceptions`. Those are the policies that relate the principal to the resource.
	base, exceptions *node
	covered          bool // another term holds wherever this one does
}

// translated is a policy as the conditions that must all hold for it to be satisfied.
type translated struct {
	Policy
	conjuncts []*node
	whole     bool // no conjunct is left out for lack of a translation
}

// Compare translates a change. The error is for a type whose rows cannot be read.
func Compare(change Change) (*Difference, error) {
	in := change.Input
	in.Policies, in.Alias = nil, "shingle_row"
	in.Paged = change.Principal == "" || in.Mapping.Dialect != sqldialect.Postgres
	c, err := Translate(in)
	if err != nil {
		return nil, err
	}
	t, d := c.t, &Difference{Condition: c, Exact: true, sound: c.t.allOf()}
	if change.Principal != "" {
		if err := t.addPrincipal(change.Principal); err != nil {
			return nil, err
		}
	}
	t.maxSteps, t.exact = stepsFor(slices.Concat(change.Policies, change.Removed, change.Added)), true
	kept, removed, added := mapSlice(change.Policies, d.translate), mapSlice(change.Removed, d.translate), mapSlice(change.Added, d.translate)
	d.gained, d.lost = d.terms(kept, removed, added), d.terms(kept, added, removed)
	d.changedBad = t.parse(t.readsBadData(change.ChangedReads...))
	d.bad = t.parse(t.readsBadData(change.Evaluated...))
	if t.root.WiderKey != nil {
		d.bad = t.anyOf(t.parse(t.sharesID(t.root, t.alias)), d.bad)
	}
	d.Exact = d.Exact && t.unfit == nil
	return d, nil
}

func (d *Difference) translate(policy Policy) translated {
	t, result := d.t, translated{Policy: policy, whole: true}
	conjuncts, failureCounts := conjunctsOf(policy.Condition), t.DenyForbidErrors && !policy.Permit
	if failureCounts {
		conjuncts = []*expr.Expr{policy.Condition}
	}
	for _, conjunct := range conjuncts {
		t.gap, t.steps = nil, 0
		if sql := as(!failureCounts, t.is(conjunct, !failureCounts)); t.gap == nil {
			result.conjuncts = append(result.conjuncts, t.parse(sql))
		} else {
			result.whole, d.Exact = false, false
		}
	}
	t.gap = nil
	return result
}

func conjunctsOf(e *expr.Expr) []*expr.Expr {
	if e.Op != expr.And {
		return []*expr.Expr{e}
	}
	return slices.Concat(mapSlice(e.Args, conjunctsOf)...)
}

// terms returns the conditions under which a row is denied with the `from` policies and allowed with the `to` policies.
// Either a new permit is the first to allow it, or a forbid that is gone had denied it.
func (d *Difference) terms(kept, from, to []translated) (terms []term) {
	t := d.t
	forbids := withEffect(false, kept, to)
	obstacles := slices.Concat(withEffect(true, kept, from), forbids)
	newPermits, oldForbids := withEffect(true, to), withEffect(false, from)
	if len(newPermits)+len(oldForbids) > maxTerms {
		d.Exact, newPermits, oldForbids = false, []translated{d.merged(newPermits)}, []translated{d.merged(oldForbids)}
	}
	for _, permit := range newPermits {
		each := d.termOf(permit, t.allOf(), obstacles)
		each.covered = d.Exact && slices.ContainsFunc(oldForbids, func(forbid translated) bool { return t.given(forbid, permit).String() == Always })
		terms = append(terms, each)
	}
	for _, forbid := range oldForbids {
		permitted := t.anyOf(mapSlice(withEffect(true, kept, to), func(permit translated) *node { return t.given(permit, forbid) })...)
		terms = append(terms, d.termOf(forbid, permitted, forbids))
	}
	return slices.DeleteFunc(terms, func(each term) bool { return each.condition.String() == Never })
}

func withEffect(permit bool, lists ...[]translated) []translated {
	return slices.DeleteFunc(slices.Concat(lists...), func(policy translated) bool { return policy.Permit != permit })
}

// merged returns one policy that is satisfied wherever one of these may be.
func (d *Difference) merged(policies []translated) translated {
	return translated{conjuncts: []*node{d.t.anyOf(mapSlice(policies, func(policy translated) *node { return d.t.allOf(policy.conjuncts...) })...)}}
}

// termOf returns the term in which a policy is satisfied, the condition holds, and none of the obstacles is satisfied.
func (d *Difference) termOf(policy translated, condition *node, obstacles []translated) term {
	t := d.t
	base, exceptions := append(slices.Clone(policy.conjuncts), condition), []*node{}
	for _, obstacle := range obstacles {
		switch satisfied := t.given(obstacle, policy); {
		case !obstacle.whole:
		case t.isSpecific(satisfied):
			exceptions = append(exceptions, satisfied)
		default:
			base = append(base, t.negation(satisfied))
		}
	}
	return term{policy: policy.ID, condition: t.allOf(append(base, mapSlice(exceptions, t.negation)...)...), base: t.allOf(base...), exceptions: t.anyOf(exceptions...)}
}

// given returns what else a policy needs where another is satisfied. So if `a && b` has become `b`, the gain is `b AND NOT a`, and the loss is nothing.
func (t *translator) given(policy, satisfied translated) *node {
	return t.allOf(slices.DeleteFunc(slices.Clone(policy.conjuncts), func(n *node) bool { return slices.Contains(satisfied.conjuncts, n) })...)
}

// spoiled lists the conditions under which bad data keeps a row from being compared.
func (d *Difference) spoiled() []*node {
	conditions := slices.Clone(d.changedBad.operands(orNode))
	for _, each := range slices.Concat(d.gained, d.lost) {
		conditions = append(conditions, d.t.allOf(each.condition, d.bad))
	}
	return slices.DeleteFunc(conditions, func(n *node) bool { return n.String() == Never })
}
