package sqldraft

import (
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// boolPlaces lists the expressions that may give a Bool for which there is no flag: a time that is filled in, or one value of a status.
func (d *drafter) boolPlaces(table *sqldialect.Table, wanted phrase) []place {
	var places []place
	for _, column := range table.Columns {
		about := subject(column)
		set, unset := d.isSet(column)
		p := place{rank: named, expr: set, reads: []*sqldialect.Column{column}}
		switch {
		case isTime(column) && about.hasAny(untilColumns) && (about.without(untilColumns).is(wanted) || about.within(untilColumns) && wanted.is(phrase{"expired"})):
			p.rank, p.expr = likely, "coalesce("+d.name(column)+" > CURRENT_TIMESTAMP, false)"
			if wanted.has("expired") {
				p.expr = strings.Replace(p.expr, " > CURRENT", " <= CURRENT", 1)
			}
			p.doubt("it depends on the clock, so a cached value would outlive it; make " + yamlText(column.Name) + " a datetime attribute, and compare it in the policy")
		case set != "" && about.is(wanted):
			p.check("true once " + yamlText(column.Name) + " is set")
			if column.Class == sqldialect.Time && d.someRow(table, d.name(column)+" > "+tomorrow[d.dialect], column) {
				p.doubt("some rows have " + yamlText(column.Name) + " in the future, and this would be true of them already")
			}
		case set != "" && about.without(phrase{"email"}).is(wanted):
			p.rank = likely
			p.check("true once " + yamlText(column.Name) + " is set")
		case set != "" && len(about) > len(wanted) && about[len(about)-len(wanted):].is(wanted):
			p.rank = possible
			p.doubt(yamlText(column.Name) + " may be about something else")
		case set != "" && len(wanted) == 1 && len(about) == 1 && opposites[wanted[0]].has(about[0]):
			p.rank, p.expr = possible, unset
			p.doubt(yamlText(column.Name) + " may not be its exact opposite")
		case !d.readStatus(&p, table, column, wanted):
			continue
		}
		places = append(places, p)
	}
	// A flag or a time says it more directly than a status does.
	return prefer(places, func(p place) bool { return isTime(p.reads[0]) && p.rank == named })
}

// tomorrow leaves room for a column that has local times without a zone.
var tomorrow = map[sqldialect.Dialect]string{
	sqldialect.Postgres: "now() + interval '1 day'", sqldialect.MySQL: "now() + interval 1 day", sqldialect.SQLite: "datetime('now', '+1 day')",
}

// readStatus makes a Bool of a column such as `status`, if one of its values is the Bool's name.
func (d *drafter) readStatus(p *place, table *sqldialect.Table, column *sqldialect.Column, wanted phrase) bool {
	if name := words(column.Name).last(); !statusColumns.has(name) && !list("role type kind visibility privacy").has(name) {
		return false
	}
	values := d.values(table, column)
	matching := filter(values, func(value string) bool { return words(value).meaning(nil).is(wanted.meaning(nil)) })
	if len(matching) == 0 {
		return false
	}
	if p.expr = d.oneOf(column, matching...); column.Nullable {
		p.expr = "coalesce(" + p.expr + ", false)"
	}
	p.check("false for every other " + yamlText(column.Name) + known(values))
	return true
}
