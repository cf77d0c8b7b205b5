package sqlfilter

import (
	"fmt"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// existsIn is exists for a table that is computed from the outer row. It is no lookup, since no plan can start from such a table.
func (t *translator) existsIn(from string, where func(alias string) string) string {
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
