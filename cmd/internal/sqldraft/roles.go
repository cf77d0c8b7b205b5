package sqldraft

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// roleColumn is a column that says in what role a link holds.
type roleColumn struct {
	table  *sqldialect.Table
	column *sqldialect.Column
	// joins lead from the link's table to the column's, if those differ.
	joins []join
}

func isRoleName(column *sqldialect.Column, known phrase) bool {
	name := words(column.Name).without(slices.Concat(known.without(roleColumns), list("member membership share name")))
	return len(name) > 0 && (name.within(roleColumns, kindColumns) || name.last() == "role") && !isFlag(column)
}

// roleColumns finds the roles of a link: in its row, or in a table such as `member_roles` that has several for each row.
func (d *drafter) roleColumns(l *link) []roleColumn {
	roles := d.rolesIn(l.table, l.unused(), l.known)
	id, _ := d.idOf(l.table)
	if id == nil || slices.Contains(l.ends, l.table) {
		return roles
	}
	name := words(l.table.Name.Name)
	asType := &entityTable{entity: &schema.Entity{Name: types.EntityType(name.last())}, table: l.table, id: id, names: []string{stem(name.String())}, known: name}
	for _, table := range filter(d.roleTables, func(table *sqldialect.Table) bool { return table != l.table }) {
		for _, r := range filter(d.references(table, asType, nil), func(r reference) bool { return len(r.meaning) == 0 && r.typeColumn == nil }) {
			for _, role := range d.rolesIn(table, table.Columns, l.known) {
				if slices.Contains(l.settled, role.column) {
					continue
				}
				role.joins = slices.Insert(role.joins, 0, join{table, l.table, r.columns, id})
				roles = append(roles, role)
			}
		}
	}
	return roles
}

// rolesIn returns the columns that hold a role, or point at a table of roles.
func (d *drafter) rolesIn(table *sqldialect.Table, columns []*sqldialect.Column, known phrase) []roleColumn {
	var roles []roleColumn
	for _, column := range columns {
		name := words(column.Name).without(idEndings)
		if names, isLookup := d.lookup(table, column); isLookup && roleColumns.has(name.last()) {
			roles = append(roles, roleColumn{names.table, names.name, []join{{names.table, table, names.id, []*sqldialect.Column{column}}}})
		} else if isRoleName(column, known) || name.is(phrase{"role"}) {
			roles = append(roles, roleColumn{table: table, column: column})
		}
	}
	return roles
}

// matchRole keeps the rows that have the role which a set is named after, and reports whether the link has that role.
func (d *drafter) matchRole(p *place, l *link, wanted phrase) bool {
	isWanted := func(name string) bool { return words(name).meaning(l.known).roots().is(wanted.roots()) }
	roles := d.roleColumns(l)
	for _, column := range l.unused() {
		if set, _ := d.isSet(column); isFlag(column) && isWanted(column.Name) {
			p.require(set)
			p.check("only rows with " + yamlText(column.Name) + " count")
			l.use(column)
			return true
		}
		if statusColumns.has(words(column.Name).last()) {
			roles = append(roles, roleColumn{table: l.table, column: column})
		}
	}
	for _, role := range roles {
		values := d.values(role.table, role.column)
		if matching := filter(values, isWanted); len(matching) > 0 {
			d.requireRole(p, role, matching...)
			p.check("no other " + yamlText(role.column.Name) + " counts, not even a higher one" + known(values))
			l.useRoles(role)
			return true
		}
	}
	return false
}

func (d *drafter) requireRole(p *place, role roleColumn, values ...string) {
	condition := d.oneOf(role.column, values...)
	if role.joins == nil {
		p.require(condition)
	}
	for _, j := range role.joins {
		only := d.existingRows(j.table, nil)
		if j.table == role.table {
			only.require(condition)
		}
		p.join(j, only)
	}
}

// suggestRole is for a set that is named after a role which the link is not known to have. It reports whether the link has roles at all.
func (d *drafter) suggestRole(p *place, l *link, wanted phrase) bool {
	roles := d.roleColumns(l)
	if len(roles) == 0 {
		return false
	}
	role := roles[0]
	p.doubt("it is not known which " + yamlText(role.column.Name) + " means " + yamlText(wanted.String()) + known(d.values(role.table, role.column)))
	d.requireRole(p, role, wanted.String())
	l.useRoles(roles...)
	return true
}

// acceptEveryRole lets a link count whatever the roles that are not matched, unless one seems to be no membership.
func (d *drafter) acceptEveryRole(p *place, l *link) {
	roles := d.roleColumns(l)
	for _, role := range roles {
		values := d.values(role.table, role.column)
		name := yamlText(role.column.Name)
		isKind := words(role.column.Name).within(kindColumns)
		members := filter(values, func(value string) bool {
			name := words(value)
			return !name.hasAny(deadValues) && !name.hasAny(outsiderValues) && (!isKind || name.hasAny(memberValues))
		})
		if len(members) == len(values) && (!isKind || len(values) > 0) {
			p.check("every " + name + " counts" + known(values))
			continue
		}
		p.doubt("not every " + name + " may count" + known(values))
		if len(members) > 0 {
			d.requireRole(p, role, members...)
		}
	}
	l.useRoles(roles...)
}

func (l *link) useRoles(roles ...roleColumn) {
	for _, role := range roles {
		l.use(role.column)
		if role.joins != nil {
			l.use(role.joins[0].earlierColumns...)
		}
	}
}
