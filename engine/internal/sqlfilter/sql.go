package sqlfilter

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// The conditions that hold for every row and for none.
const (
	Always = "1=1"
	Never  = sqldialect.Never
)

func truth(holds bool) string {
	if holds {
		return Always
	}
	return Never
}

func and(parts ...string) string { return join(" AND ", Always, Never, parts) }

func or(parts ...string) string { return join(" OR ", Never, Always, parts) }

func join(operator, neutral, decisive string, parts []string) string {
	// SQLite bounds the depth of an expression, and a flat chain is as deep as it is long.
	const maxChain = 64
	parts = slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return part == neutral })
	switch half := len(parts) / 2; {
	case slices.Contains(parts, decisive):
		return decisive
	case len(parts) == 0:
		return neutral
	case len(parts) == 1:
		return parts[0]
	case len(parts) > maxChain:
		parts = []string{join(operator, neutral, decisive, parts[:half]), join(operator, neutral, decisive, parts[half:])}
	}
	return "(" + strings.Join(parts, operator) + ")"
}

func not(condition string) string {
	if condition == Always || condition == Never {
		return truth(condition == Never)
	}
	return "(" + condition + ") IS NOT TRUE"
}

// as returns the condition if holds is true, and otherwise its negation.
func as(holds bool, condition string) string {
	if holds {
		return condition
	}
	return not(condition)
}

// newAlias never hides the caller's alias.
func (t *translator) newAlias() string {
	t.aliases++
	if alias := fmt.Sprint("shingle_", t.aliases); !strings.EqualFold(alias, t.Alias) {
		return alias
	}
	return t.newAlias()
}

func (t *translator) exists(from string, where func(alias string) string) string {
	alias := t.newAlias()
	condition := where(alias)
	if condition == Never {
		return Never
	}
	return fmt.Sprintf("EXISTS (SELECT 1 FROM %s %s WHERE %s)", from, alias, t.uncached(condition))
}

// uncached keeps MariaDB from reusing a subquery's result where its condition compares bytes. That cache looks the outer values up
// by their collation, and so gives 'PII' the result of 'pii'. A subquery that calls RAND is never cached, nor are those around it.
func (t *translator) uncached(condition string) string {
	if t.Mapping.Catalog.Server.MariaDB && strings.Contains(condition, " AS BINARY)") {
		return and(condition, "RAND() >= 0")
	}
	return condition
}

// listedKey returns a parameter to compare with an integer column itself, or with the Bytes of any other.
func (t *translator) listedKey(column *sqldialect.Column, id string) (string, bool) {
	key, possible := t.d.Key(column, id)
	if column.Class != sqldialect.Int {
		return t.d.Bytes(sqldialect.TextExpr(t.args.Add(id))), possible
	}
	if t.d == sqldialect.SQLite {
		number, err := strconv.ParseInt(id, 10, 64)
		key, possible = number, err == nil && strconv.FormatInt(number, 10) == id
	}
	return t.integer(t.args.Add(key)), possible
}

func (t *translator) integer(parameter string) string {
	if t.d == sqldialect.Postgres {
		return parameter + "::int8"
	}
	return parameter
}
