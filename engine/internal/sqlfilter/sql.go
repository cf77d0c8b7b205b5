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

func and(parts ...string) string { return group(openAnd, Always, Never, parts) }

func or(parts ...string) string { return group(openOr, Never, Always, parts) }

func group(opening, neutral, decisive string, parts []string) string {
	parts = slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return part == neutral })
	switch {
	case slices.Contains(parts, decisive):
		return decisive
	case len(parts) == 0:
		return neutral
	case len(parts) == 1:
		return parts[0]
	}
	return opening + strings.Join(parts, nextOperand) + closeGroup
}

func not(condition string) string {
	if condition == Always || condition == Never {
		return truth(condition == Never)
	}
	return openNot + condition + closeGroup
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

// defeatCache keeps MariaDB from reusing a subquery's result: one that calls RAND is never cached, nor are those around it.
const defeatCache = "RAND() >= 0"

// neverCached ends a subquery's WHERE. Without a HAVING, MariaDB may turn an EXISTS into an IN, and cache that all the same.
const neverCached = " HAVING " + defeatCache

// cachesWrongly reports whether a subquery with this SQL needs neverCached. MariaDB's cache looks the outer values up by their collation,
// and so gives 'PII' the result of 'pii'. Shingle's own sessions have it turned off.
func (t *translator) cachesWrongly(sql string) bool {
	return t.Mapping.Catalog.Server.MariaDB && !t.Paged && strings.Contains(sql, " AS BINARY)")
}

// uncached is for the whole WHERE of a subquery that is not a lookup. Only the closing bracket may follow it.
func (t *translator) uncached(condition string) string {
	if t.Mapping.Catalog.Server.MariaDB && t.cachesWrongly(t.newWriter().condition(t.parse(condition))) {
		return condition + neverCached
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
