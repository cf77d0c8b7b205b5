package sqldraft

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// existingRows leaves out the rows of a type's table that are deleted, revoked or expired.
// If an attribute is named after such a column, policies decide what it means, and the rows stay.
func (d *drafter) existingRows(table *sqldialect.Table, e *entityTable) rows {
	var r rows
	for _, column := range table.Columns {
		about := subject(column)
		switch {
		case len(about) == 0 || e != nil && e.hasAttributeAbout(about):
		case about.within(deletedColumns, phrase{"soft"}):
			d.requireSet(&r, column, false)
		case !isFlag(column) && about.within(untilColumns, phrase{"valid"}) && about.hasAny(untilColumns):
			d.bound(&r, &r.until, table, column)
		}
	}
	return r
}

func (e *entityTable) hasAttributeAbout(about phrase) bool {
	for name := range e.entity.Attrs.Fields {
		if attribute := words(name); attribute.roots().hasAny(about.roots()) || attribute.hasAny(untilColumns) && about.hasAny(untilColumns) {
			return true
		}
	}
	return false
}

func (d *drafter) requireSet(r *rows, column *sqldialect.Column, wanted bool) {
	condition, unset := d.isSet(column)
	if !wanted {
		condition = unset
	}
	r.require(condition)
	switch about := subject(column); {
	case condition == "":
		r.doubt(yamlText(column.Name) + " may say which rows count, and it is not known how")
	case wanted:
		r.check("only rows with " + yamlText(column.Name) + " seem to count")
	case about.hasAny(deletedColumns):
		r.check("the other rows seem to be " + about.last())
	default:
		r.check("rows with " + yamlText(column.Name) + " seem not to count")
	}
}

// limitSideRow is for a table with one row for each entity. That row may be out of force, as a cancelled subscription is.
func (d *drafter) limitSideRow(p *place, owner *entityTable) {
	p.merge(d.existingRows(p.table, owner))
	for _, column := range p.table.Columns {
		switch about := subject(column); {
		case slices.Contains(p.reads, column) || owner.hasAttributeAbout(about):
		case statusColumns.has(about.last()):
			if values := words(strings.Join(d.values(p.table, column), " ")); len(values) == 0 && about.has("status") || values.hasAny(liveValues) || values.hasAny(deadValues) {
				d.requireLive(&p.rows, p.table, column)
			}
		case (isFlag(column) || isTime(column)) && len(about) == 1 && about.within(endedColumns, endColumns, list("active enabled")):
			p.doubt(yamlText(column.Name) + " may say whether the row counts")
		}
	}
}

// fromSeconds turns seconds since 1970 into a timestamp.
var fromSeconds = map[sqldialect.Dialect]string{
	sqldialect.Postgres: "to_timestamp(nullif(%s, 0))", sqldialect.MySQL: "from_unixtime(nullif(%s, 0))", sqldialect.SQLite: "datetime(nullif(%s, 0), 'unixepoch')",
}

// bound makes a column the moment from which, or until which, the rows count.
func (d *drafter) bound(r *rows, moment *string, table *sqldialect.Table, column *sqldialect.Column) {
	name := yamlText(column.Name)
	isSQLite := d.dialect == sqldialect.SQLite
	switch {
	case *moment != "":
		r.doubt(fmt.Sprintf("both %s and %s seem to limit when a row counts", *moment, name))
	case column.Class == sqldialect.Int || isSQLite && d.someRow(table, "typeof("+d.name(column)+") IN ('integer', 'real')", column):
		*moment = flowMap("expr: " + yamlText(fmt.Sprintf(fromSeconds[d.dialect], d.name(column))))
		r.doubt(name + " seems to limit when a row counts, and its unit is not known")
	case column.Class == sqldialect.Time || isSQLite:
		*moment = name
		r.check(name + " seems to limit when a row counts")
	default:
		*moment = name
		r.doubt(name + " seems to limit when a row counts, and is no timestamp")
	}
}

// requireLive keeps the rows whose status says that they are in force.
func (d *drafter) requireLive(r *rows, table *sqldialect.Table, column *sqldialect.Column) {
	values := d.values(table, column)
	live := filter(values, func(value string) bool { return liveValues.has(stem(value)) })
	unknown := filter(values, func(value string) bool { return !liveValues.has(stem(value)) && !words(value).hasAny(deadValues) })
	if len(live) == 0 || len(unknown) > 0 {
		r.doubt("it is not known which values of " + yamlText(column.Name) + " count" + known(values))
	}
	if len(live) == 0 {
		live = []string{"active"}
	}
	r.require(d.oneOf(column, live...))
	r.check("rows with another " + yamlText(column.Name) + " are left out")
}

// known lists a column's values at the end of a comment.
func known(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return " (it has " + valuesText(values) + ")"
}
