package sqldialect

import (
	"cmp"
	"fmt"
	"strings"
)

// MaxWait is the longest wait that is reported, in milliseconds: about 30 years.
const MaxWait = "1000000000000"

// The clock is that of the statement. A transaction's would stand still in a caller's long one.
func (postgres) IsAhead(moment Expr) string {
	if cmp.Or(moment.Column.Base, moment.Column.Type) == "timestamp with time zone" {
		return moment.SQL + " > statement_timestamp()"
	}
	return moment.SQL + " > (statement_timestamp() AT TIME ZONE 'UTC')"
}

// Subtracting the times themselves would fail on 'infinity'.
func (postgres) MillisUntil(moment Expr) string {
	return fmt.Sprintf("LEAST(floor((extract(epoch FROM %s) - extract(epoch FROM statement_timestamp())) * 1000), %s)::int8", moment.SQL, MaxWait)
}

func (mysql) IsAhead(moment Expr) string {
	if isTimestamp(moment.Column) {
		return microsUntilTimestamp(moment) + " > 0"
	}
	return moment.SQL + " > UTC_TIMESTAMP(6)"
}

func (mysql) MillisUntil(moment Expr) string {
	if isTimestamp(moment.Column) {
		return microsUntilTimestamp(moment) + " DIV 1000"
	}
	return "TIMESTAMPDIFF(MICROSECOND, UTC_TIMESTAMP(6), " + moment.SQL + ") DIV 1000"
}

func isTimestamp(column *Column) bool { return strings.HasPrefix(column.Type, "timestamp") }

// microsUntilTimestamp does not depend on the session's time zone, as comparing a TIMESTAMP would.
func microsUntilTimestamp(moment Expr) string {
	return "(UNIX_TIMESTAMP(" + moment.SQL + ") * 1000000 - TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6)))"
}

func (sqlite) IsAhead(moment Expr) string { return julianDay(moment) + " > julianday('now')" }

// SQLite's clock drops the fraction of a millisecond, so one is taken off.
func (sqlite) MillisUntil(moment Expr) string {
	return "CAST((" + julianDay(moment) + " - julianday('now')) * 86400000 AS INTEGER) - 1"
}

// julianDay fails the statement on a value that is no time, since neither counting its row nor dropping it is safe.
// SQLite has no function that raises an error, but a bad JSON path does so and is quoted in the message.
func julianDay(moment Expr) string {
	return fmt.Sprintf("CASE WHEN %[1]s IS NOT NULL THEN coalesce(CASE WHEN typeof(%[1]s) = 'text' THEN julianday(%[1]s) END, "+
		"json_extract('{}', 'since and until need a time such as 2030-01-31 12:00:00, not ' || quote(%[1]s))) END", moment.SQL)
}
