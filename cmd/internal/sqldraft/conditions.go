package sqldraft

import (
	"regexp"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Names that no database reserves.
var (
	safeName     = regexp.MustCompile(`^([a-z][a-z0-9]*(_[a-z0-9]+)+|role|status|state|type|kind|name|model|access|active|accepted|deleted|ancestry)$`)
	reservedName = regexp.MustCompile(`^(current_|utc_|sql_|session_user|system_user|read_write)`)
)

// name writes a column for a condition, in quotes unless it surely needs none.
func (d *drafter) name(column *sqldialect.Column) string {
	if safeName.MatchString(column.Name) && !reservedName.MatchString(column.Name) {
		return column.Name
	}
	return d.dialect.Quote(column.Name)
}

func (d *drafter) literal(value string) string {
	// Whether a backslash escapes is a setting of the server.
	if strings.Contains(value, `\`) && len(d.ask(`SELECT 1 WHERE length('\\') = 1`)) > 0 {
		value = strings.ReplaceAll(value, `\`, `\\`)
	}
	return "'" + strings.ReplaceAll(value, "'", "''") + "'"
}

// oneOf writes the condition that a column holds one of the values.
func (d *drafter) oneOf(column *sqldialect.Column, values ...string) string {
	if len(values) == 1 {
		return d.name(column) + " = " + d.literal(values[0])
	}
	var literals []string
	for _, value := range values {
		literals = append(literals, d.literal(value))
	}
	return d.name(column) + " IN (" + strings.Join(literals, ", ") + ")"
}

// isTime reports whether a column holds moments, if only as a number or as text.
func isTime(column *sqldialect.Column) bool {
	name := words(column.Name)
	return !column.Array && (column.Class == sqldialect.Time || column.Class != sqldialect.Bool && len(name) > 1 && timeEndings.has(name.last()))
}

// isFlag reports whether a column holds true or false.
func isFlag(column *sqldialect.Column) bool {
	name := words(column.Name)
	looksLikeOne := column.Type == "tinyint(1)" || name.hasAny(flagPrefixes) || name.within(deletedColumns, endedColumns, approvedColumns)
	return !column.Array && (column.Class == sqldialect.Bool || (column.Class == sqldialect.Int || column.Class == sqldialect.Untyped) && looksLikeOne)
}

// isSet writes the conditions that a flag is true, or that a time is filled in, and the reverse. Neither is ever NULL.
// Both are empty for a column that cannot say so.
func (d *drafter) isSet(column *sqldialect.Column) (set, unset string) {
	name := d.name(column)
	switch {
	case isFlag(column) && (column.Class == sqldialect.Bool || d.dialect != sqldialect.Postgres):
		return name + " IS TRUE", name + " IS NOT TRUE"
	case column.Class == sqldialect.Int && (isFlag(column) || isTime(column)): // A time in seconds is 0 until it is set.
		if column.Nullable {
			name = "coalesce(" + name + ", 0)"
		}
		return name + " <> 0", name + " = 0"
	case isTime(column) && column.Nullable:
		return name + " IS NOT NULL", name + " IS NULL"
	}
	return "", ""
}

// subject is a column's name without what only shows its type: `is_locked` and `locked_at` are both about locked.
func subject(column *sqldialect.Column) phrase {
	name := words(column.Name).without(flagPrefixes)
	if isTime(column) {
		return name.without(timeEndings)
	}
	return name
}
