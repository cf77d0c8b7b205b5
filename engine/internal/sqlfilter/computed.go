package sqlfilter

import (
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// existsIn is exists for a table that is computed from the outer row. It is no lookup, since no plan can start from such a table.
func (t *translator) existsIn(from string, where func(alias string) string) string {
	if !t.mayGrow() {
		return Never
	}
	return t.withAlias(from, func(alias string) string {
		condition := t.parse(where(alias)).String()
		if condition == Never {
			return Never
		}
		if t.d == sqldialect.MySQL {
			condition = and(condition, defeatCache)
		}
		return fmt.Sprintf("EXISTS (SELECT 1 FROM %s %s WHERE %s)", from, alias, condition)
	})
}

// mayGrow is asked before writing what takes much SQL: a computed table, or a branch for an entity that the request supplies.
func (t *translator) mayGrow() bool {
	if t.grew = true; t.keepShort {
		t.noteUnfit("reading JSON, parsing text or allowing for the request's own entities would make the statement too large")
	}
	return !t.keepShort
}

// grewTooLarge reports whether the condition must do without what mayGrow stands for. A list can then still decide each candidate.
// The limits leave room beneath those of checkSize, and beneath the 1,000 tables after which SQLite takes no further WITH.
func (c *Condition) grewTooLarge() bool {
	const maxSubqueries, maxSQLiteTables = 1200, 500
	if !c.t.grew || c.t.keepShort {
		return false
	}
	w := c.t.newWriter()
	sql := w.condition(c.allowed) + w.condition(c.bad)
	return strings.Count(sql, "(SELECT ") > maxSubqueries || w.d == sqldialect.SQLite && strings.Count(sql, " FROM ") > maxSQLiteTables
}

// withAlias gives equal tables the same alias, unless one lies within the other. Equal conditions then have equal text, and are written once.
func (t *translator) withAlias(from string, write func(alias string) string) string {
	l := t.lookupLike(lookup{scope: scope{from: from}})
	l.open = true
	defer func() { l.open = false }()
	return write(l.alias)
}

// when returns a value that is NULL unless the condition holds. AND would not do: a database may evaluate its sides in any order.
func when(condition, value string) string {
	return "CASE WHEN " + condition + " THEN " + value + " END"
}
