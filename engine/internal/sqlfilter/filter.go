// Package sqlfilter turns residual policies into an SQL condition on the table of the unknown entity.
// Start with Translate, then translator.is and translator.with.
//
// A Cedar condition is true, false or an error, and SQL has no errors for single rows. So an expression is translated
// for one truth value at a time: is(e, true) holds for the rows on which e is true, and is(e, false) for those on which it is false.
// Neither holds where e is an error. An SQL NULL counts as not holding.
//
// Nearly every method returns a condition as text. One that reads a value takes a continuation, and puts the continuation's
// condition inside whatever subquery that value needs. `resource.owner.level > 1` so becomes
// EXISTS (SELECT 1 FROM users u WHERE u.id = d.owner_id AND u.level > 1).
//
// That text keeps its structure in marks, and is read into a tree (tree.go) in which conditions that start alike are merged (simplify.go).
// The tree is then written for one of two plans: to test each row (write.go), or to start from the known side (known.go).
// Condition.Page and Condition.Where choose between them.
package sqlfilter

import (
	"cmp"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Policy is satisfied exactly where its condition is true.
type Policy struct {
	ID        string
	Permit    bool
	Condition *expr.Expr
}

// Input is what to translate. The one variable that is left in its conditions stands for a row of Type.
type Input struct {
	Mapping  *sqlmap.Mapping
	Type     types.EntityType
	Alias    string // empty for the table's own name
	Policies []Policy
	// Ancestors holds, for known entities, each with all that is above it.
	Ancestors map[types.EntityUID][]types.EntityUID
	// Elsewhere says why entities of a type cannot be read from this database. It returns "" if they can.
	Elsewhere func(types.EntityType) string
	Supplied  Supplied
	// Evaluated lists all that Authorize would evaluate of the row, even where that does not affect the decision.
	// Authorize fails if any of it reads bad data, so such a row is left out.
	Evaluated []*expr.Expr
	// Strict says that a missing required attribute and an unlisted id of an enumerated type are bad data.
	Strict bool
	// DenyForbidErrors says that a forbid which fails counts as satisfied.
	DenyForbidErrors bool
	// Paged says that the statement stops after one page, so it is quicker to follow each row's references than to read whole tables.
	Paged bool
	// Forced is the plan that a test asks for, or empty.
	Forced listplan.Plan

	keepShort bool // see grewTooLarge
}

// Condition is a translation.
type Condition struct {
	// Gap describes the first expression that SQL cannot express, or is nil. With a gap the condition holds for more rows than are allowed,
	// and each of those has to be decided.
	Gap error

	// Plan is the one that was last taken, and Statements are those that have been run.
	Plan       listplan.Plan
	Statements []Statement

	allowed    *node // the condition that the policies allow a row, if it has no bad data
	bad        *node
	candidates candidates
	t          *translator
}

// Translate returns the condition for the rows that are allowed. The error is for a type whose rows cannot be read.
func Translate(in Input) (*Condition, error) {
	root := in.Mapping.Entities[in.Type]
	if root == nil {
		return nil, fmt.Errorf("`%s` is not mapped to a table", in.Type)
	}
	if root.Problem != nil {
		return nil, fmt.Errorf("`%s`: %s", in.Type, root.Problem.Cause)
	}
	in.Alias = cmp.Or(in.Alias, root.Rows.Table.Name.Name)
	t := &translator{
		Input: in, d: in.Mapping.Dialect, root: root, alias: in.Mapping.Dialect.Quote(in.Alias), maxSteps: stepsFor(in.Policies),
		nodeOf: map[string]*node{}, lookups: map[lookupKey]*lookup{}, required: map[string]bool{}, accesses: map[accessKey]access{},
	}
	t.args.Dialect = marking{t.d}
	if root.Rows.Computes {
		t.alias = t.newAlias()
	}
	t.use(root)
	t.noteRequired(t.rootScope())
	c := &Condition{t: t}
	var permits, forbids []string
	for _, policy := range in.Policies {
		switch {
		case policy.Permit:
			permits = append(permits, c.satisfied(policy))
		case in.DenyForbidErrors:
			forbids = append(forbids, c.part(policy, policy.Condition, false, Always))
		default:
			forbids = append(forbids, not(c.satisfied(policy)))
		}
	}
	c.allowed, c.bad = t.parse(and(or(permits...), and(forbids...))), t.anyOf()
	if c.allowed.String() != Never {
		c.findBadRows()
	}
	if c.grewTooLarge() {
		in.keepShort = true
		return Translate(in)
	}
	c.candidates = t.candidatesOf(c.allowed)
	return c, nil
}

// stepsFor allows for the size of the largest policy, so that only growth beyond it is refused.
func stepsFor(policies []Policy) int {
	const baseSteps, stepsPerExpression = 10_000, 8
	largest := 0
	for _, policy := range policies {
		size := 0
		policy.Condition.Any(func(*expr.Expr) bool { size++; return false })
		largest = max(largest, size)
	}
	return baseSteps + stepsPerExpression*largest
}

// findBadRows sets the condition for the rows on which a request would fail.
func (c *Condition) findBadRows() {
	t := c.t
	t.exact = c.Gap == nil
	c.bad = t.parse(t.readsBadData(t.Evaluated...))
	// SQL cannot tell where a part that does not fit the database fails a request, even if no decision hangs on that part.
	if t.exact && t.unfit != nil {
		c.Gap = t.unfit
		c.findBadRows()
	} else if t.root.WiderKey != nil && (c.allowed.String() != Always || len(t.Evaluated) > 0) {
		c.bad = t.anyOf(t.parse(t.sharesID(t.root, t.alias)), c.bad)
	}
}

// satisfied returns the condition under which a policy is satisfied. Where a conjunct has no translation it errs towards more rows:
// the conjunct counts as true in a permit, and as false in a forbid.
func (c *Condition) satisfied(policy Policy) string {
	conjuncts := []*expr.Expr{policy.Condition}
	if policy.Condition.Op == expr.And {
		conjuncts = policy.Condition.Args
	}
	var parts []string
	for _, conjunct := range conjuncts {
		parts = append(parts, c.part(policy, conjunct, true, truth(policy.Permit)))
	}
	return and(parts...)
}

// part returns the condition under which a part of a policy has the truth value. Without one, it notes the gap and returns the fallback.
func (c *Condition) part(policy Policy, e *expr.Expr, holds bool, fallback string) string {
	c.t.gap, c.t.steps = nil, 0
	sql := c.t.is(e, holds)
	if c.t.gap == nil {
		return sql
	}
	if c.Gap == nil {
		c.Gap = fmt.Errorf("policy %q: `%.300s` has no exact form in SQL: %w", policy.ID, e, c.t.gap)
	}
	return fallback
}

// Table returns the name of the table as the mapping writes it.
func (c *Condition) Table() string { return c.t.root.Rows.Table.Name.String() }

// Used lists the rows whose description the condition rests on.
func (c *Condition) Used() (used []sqlmap.Rows) {
	for _, entity := range c.t.entities {
		used = append(used, entity.AllRows()...)
	}
	return used
}
