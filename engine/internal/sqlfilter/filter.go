// Package sqlfilter turns residual policies into an SQL condition on the table of the unknown entity.
//
// A Cedar condition is true, false or an error, so each is translated for one truth value at a time:
// the SQL holds exactly where evaluation ends in that value. NULL counts as not holding.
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

// Question is what to translate. The one variable in its conditions stands for a row of Type.
type Question struct {
	Mapping  *sqlmap.Mapping
	Type     types.EntityType
	Alias    string // empty for the table's own name
	Policies []Policy
	// Ancestors holds, for known entities, each with all that is above it.
	Ancestors map[types.EntityUID][]types.EntityUID
	// Elsewhere says why the database is not the whole truth about a type, or returns "".
	Elsewhere func(types.EntityType) string
	// Evaluated is all that a request evaluates of the row, whether or not it bears on the decision.
	// Where that meets bad data the request fails, so the row is not allowed.
	Evaluated []*expr.Expr
	// Strict says that a missing required attribute and an unlisted id of an enumerated type are bad data.
	Strict bool
	// DenyForbidErrors says that a forbid which fails counts as satisfied.
	DenyForbidErrors bool
	// Stages is how many recursions, each going on from the last, make one walk of a hierarchy. 0 is 1. See Condition.Recursions.
	Stages int
	// Paged says that few rows will be read, so references are better followed one by one.
	Paged bool
}

// Condition is a translation.
type Condition struct {
	// Gap names the first expression that has no translation. The condition then holds for more rows than are allowed.
	Gap error

	allowed string // if the data is sound
	bad     string
	t       *translator
}

// Translate returns the condition for the rows that are allowed. The error is for a type whose rows cannot be read.
func Translate(q Question) (*Condition, error) {
	root := q.Mapping.Entities[q.Type]
	if root == nil {
		return nil, fmt.Errorf("`%s` is not mapped to a table", q.Type)
	}
	if root.Problem != nil {
		return nil, fmt.Errorf("`%s`: %s", q.Type, root.Problem.Cause)
	}
	q.Alias = cmp.Or(q.Alias, root.Rows.Table.Name.Name)
	t := &translator{Question: q, d: q.Mapping.Dialect, root: root, alias: q.Mapping.Dialect.Quote(q.Alias), badPaths: map[string]string{}}
	t.args.Dialect = marking{t.d}
	t.use(root)
	c := &Condition{t: t}
	var permits, forbids []string
	for _, policy := range q.Policies {
		switch {
		case policy.Permit:
			permits = append(permits, c.satisfied(policy))
		case q.DenyForbidErrors:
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

// satisfied leaves out of a permit the conjuncts that have no translation, and takes such a forbid as never satisfied.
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
	marked := and(c.t.passesRowFilter(), c.allowed, not(c.bad))
	where.SQL, where.Args = c.t.bind(marked, skip)
	where.Pieces, where.Values = c.t.split(marked)
	return where
}

// Page returns the statement for the least ids past after, which may be nil, that the policies allow.
// A second column is true of those that must be left out for bad data. There it costs nothing for the rows that are passed over.
// Integer ids are in the order of their values, which an index has; others are in byte order.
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
