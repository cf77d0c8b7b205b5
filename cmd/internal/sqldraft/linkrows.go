package sqldraft

import (
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// limitRows accounts for each column of a link that is not used yet. One that may say whether a row counts
// becomes a condition if its name is a usual one, and a doubt otherwise.
func (d *drafter) limitRows(p *place, l *link) {
	d.acceptEveryRole(p, l)
	for _, column := range l.unused() {
		name := yamlText(column.Name)
		about := subject(column).without(slices.Concat(l.known, list("membership member access invitation invite soft")))
		switch {
		case d.limitByState(p, l, column, about):
		case (isTime(column) || about.hasAny(untilColumns)) && !isFlag(column) && isBound(about, untilColumns, endColumns, phrase{"to"}):
			d.bound(&p.rows, &p.until, l.table, column)
		case isTime(column) && isBound(about, sinceColumns):
			d.bound(&p.rows, &p.since, l.table, column)
		case isTime(column) && about.hasAny(harmlessTimes) && !about.hasAny(untilColumns), isFlag(column) && about.hasAny(harmlessFlags):
		case isFlag(column) && (words(column.Name).has("can") || len(about) == 1 && about.roots().within(roleFlags.roots())):
			p.check("a row counts whatever its " + name)
		case isFlag(column), isTime(column) && column.Nullable, about.hasAny(untilColumns), about.has("scope"), strings.HasSuffix(column.Type, "range"),
			about.has("token") && column.Nullable && !hasColumnAbout(l.table, approvedColumns, statusColumns): // An invitation has one until it is accepted.
			p.doubt(name + " may say which rows count")
		case d.refersToThird(l, column) && !d.isAlternative(p, l, column):
			p.doubt("a row may count only for its " + name)
		}
	}
}

// limitByState reports whether a column says that a link is revoked, accepted or the like, and if so keeps the rows that are in force.
func (d *drafter) limitByState(p *place, l *link, column *sqldialect.Column, about phrase) bool {
	isStatus, isOneWord := statusColumns.has(about.last()), len(about) == 1
	isEnded := isOneWord && about.within(endedColumns)
	switch {
	case isOneWord && about.within(approvedColumns) || about.is(phrase{"joined"}) && hasColumnAbout(l.table, phrase{"invited"}):
		if column.Class != sqldialect.Time || column.Nullable {
			d.requireSet(&p.rows, column, true)
		}
		return true
	case isTime(column) && about.meaning(nil).is(l.meaning): // It says when the row was made, as `banned_at` does in `bans`.
		return true
	case isStatus:
		d.requireLive(&p.rows, l.table, column)
	case isEnded || isOneWord && about.within(deletedColumns):
		d.requireSet(&p.rows, column, false)
	default:
		return false
	}
	if (isStatus || isEnded) && l.meaning.hasAny(denialTables) || about.meaning(nil).is(l.meaning) {
		p.doubt("a row that is left out for its " + yamlText(column.Name) + " may switch off a forbid")
	}
	return true
}

// hasColumnAbout reports whether the name of a column, less an ending such as `_at`, ends in one of the words.
func hasColumnAbout(table *sqldialect.Table, lists ...phrase) bool {
	return slices.ContainsFunc(table.Columns, func(column *sqldialect.Column) bool { return slices.Concat(lists...).has(subject(column).last()) })
}

// isBound reports whether a name is one of the words, alone or as in `valid_until`.
func isBound(about phrase, lists ...phrase) bool {
	bounds := slices.Concat(lists...)
	return bounds.has(about.last()) && about.within(bounds, list("valid active effective"))
}

// refersToThird reports whether a column refers to a third thing, within which alone the link may hold, as a role does in one project.
func (d *drafter) refersToThird(l *link, column *sqldialect.Column) bool {
	name := words(column.Name)
	if column.References.Name == "" && (len(name) < 2 || !idEndings.has(name.last())) || l.table.Unique(column.Name) ||
		name.hasAny(actors) || name.hasAny(list("invitation invite external")) {
		return false
	}
	// The tenant of either end says nothing new.
	return !slices.ContainsFunc(l.ends, func(end *sqldialect.Table) bool { return end != nil && end.Column(d.dialect, column.Name) != nil })
}

// isAlternative reports whether a column stands in for an end of the link, as when a share is with a user or else with a group.
func (d *drafter) isAlternative(p *place, l *link, column *sqldialect.Column) bool {
	isSet := d.name(column) + " IS NOT NULL"
	for _, end := range l.used {
		if !column.Nullable || !end.Nullable || d.someRow(l.table, isSet+" AND "+d.name(end)+" IS NOT NULL", column, end) {
			continue
		}
		if l.meaning.hasAny(grantTables) || d.someRow(l.table, isSet, column) {
			p.check("a row with " + yamlText(column.Name) + " is taken to be another kind of link")
			return true
		}
	}
	return false
}
