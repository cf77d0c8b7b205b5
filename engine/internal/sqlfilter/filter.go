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
package sqlfilter

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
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
	// Elsewhere says why entities of a type cannot be read from this database, such as that the request supplies some. It returns "" if they can.
	Elsewhere func(types.EntityType) string
	// Evaluated lists all that Authorize would evaluate of the row, even where that does not affect the decision.
	// Authorize fails if any of it reads bad data, so such a row is left out.
	Evaluated []*expr.Expr
	// Strict says that a missing required attribute and an unlisted id of an enumerated type are bad data.
	Strict bool
	// DenyForbidErrors says that a forbid which fails counts as satisfied.
	DenyForbidErrors bool
	// Stages is how many recursions, each going on from the last, make one walk of a hierarchy. 0 is 1. See Condition.Recursions.
	Stages int
	// Paged says that the statement stops after one page, so it is quicker to follow each row's references than to read whole tables.
	Paged bool
}

// Condition is a translation.
type Condition struct {
	// Gap describes the first expression that SQL cannot express, or is nil. With a gap the condition holds for more rows than are allowed,
	// and each of those has to be decided.
	Gap error

	allowed string // the condition that the policies allow a row, if it has no bad data
	bad     string
	t       *translator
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
	t := &translator{Input: in, d: in.Mapping.Dialect, root: root, alias: in.Mapping.Dialect.Quote(in.Alias), badPaths: map[string]string{}}
	t.args.Dialect = marking{t.d}
	if root.Rows.Computes {
		t.alias = t.newAlias()
	}
	t.use(root)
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
	c.allowed, c.bad = and(or(permits...), and(forbids...)), Never
	if c.allowed != Never {
		c.findBadRows()
	}
	return c, nil
}

// findBadRows sets the condition for the rows on which a request would fail.
func (c *Condition) findBadRows() {
	t := c.t
	t.exact = c.Gap == nil
	c.bad = t.readsBadData(t.Evaluated...)
	// SQL cannot tell where a part that does not fit the database fails a request, even if no decision hangs on that part.
	if t.exact && t.unfit != nil {
		c.Gap, t.badPaths = t.unfit, map[string]string{}
		c.findBadRows()
	} else if t.root.WiderKey != nil && (c.allowed != Always || len(t.Evaluated) > 0) {
		c.bad = or(t.sharesID(t.root, t.alias), c.bad)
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

// Where returns the condition on the table, with its row filter, and with placeholders that start after skip others.
func (c *Condition) Where(skip int) Clause {
	var where Clause
	marked := c.t.ofCallersRow(and(c.allowed, not(c.bad)))
	where.SQL, where.Args = c.t.bind(marked, skip)
	where.Pieces, where.Values = c.t.split(marked)
	return where
}

// Page returns the statement for the first allowed ids after the given one, or from the start if that is nil.
// Integer ids are in numeric order, which an index can serve, and others in byte order.
// A second column says whether the id must be left out for bad data. As a column, that test runs only for the rows of the page.
func (c *Condition) Page(after *types.String, limit int) (sql string, args []any, err error) {
	t := c.t
	id := t.root.ID.At(t.d, t.alias)
	key := id.SQL
	if id.Column.Class != sqldialect.Int {
		key = t.d.Bytes(id)
	}
	past := key + " IS NOT NULL"
	if after != nil {
		bound, possible := t.listedKey(id.Column, string(*after))
		if !possible {
			return "", nil, errors.New("the cursor does not belong to this table")
		}
		past = key + " > " + bound
	}
	sql, args = t.bind(fmt.Sprintf("SELECT %s, (%s) IS TRUE FROM %s %s WHERE %s ORDER BY %s LIMIT %d",
		t.d.Bytes(id), c.bad, t.root.Rows.SQL, t.alias, and(past, c.allowed), key, limit), 0)
	return sql, args, nil
}
