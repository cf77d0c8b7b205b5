package sqldraft

import (
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// setPlaces lists the tables that may hold a set, a member a row.
func (d *drafter) setPlaces(owner *entityTable, name string, member *schema.Type) []place {
	var places []place
	if target := d.types[member.Entity]; target != nil {
		wanted := words(name).without(idEndings).meaning(slices.Concat(owner.known, target.known))
		links := d.linksBetween(owner, target, wanted)
		for _, l := range links {
			p := d.entitySetPlace(&l, links, wanted, target)
			l.lower(&p)
			places = append(places, p)
		}
		if target.table != nil || len(places) > 0 {
			return places
		}
	}
	wanted := words(name).meaning(owner.known)
	for _, l := range d.linksFrom(owner) {
		if !l.plainFrom || l.table == owner.table {
			continue
		}
		p := l.place()
		if member.Is(schema.Record) && d.readFields(&p, &l, wanted, member) || !member.Is(schema.Record) && d.readValues(&p, &l, wanted, member) {
			d.limitRows(&p, &l)
			l.lower(&p)
			places = append(places, p)
		}
	}
	return places
}

// entitySetPlace judges a link as the place of a set of entities, whose name has the wanted meaning.
func (d *drafter) entitySetPlace(l *link, all []link, wanted phrase, target *entityTable) place {
	if l.table == target.table {
		return d.referringRowsPlace(l, wanted, target)
	}
	p := l.place()
	plain := l.plainFrom && l.plainTo
	if l.ends[0] == l.ends[1] { // Only the names of the columns show the direction.
		plain = len(l.from.meaning) == 0 && !l.to.name.hasAny(actors)
	}
	isEveryone, holdsRoles := wanted.within(everyone), l.meaning.within(memberTables, grantTables)
	byTable := l.meaning.is(wanted) || len(wanted) > 0 && l.meaning.without(everyone).is(wanted)
	byColumn := !isEveryone && l.to.meaning.is(wanted) && !l.from.name.hasAny(actors)
	byTable = byTable || byColumn && l.ends[0] == l.ends[1] && l.meaning.roots().is(wanted.roots()) // as the blockers in `blocks`
	role := wanted.without(everyone)
	switch {
	case plain && !isEveryone && (holdsRoles || byTable) && d.matchRole(&p, l, role):
		p.rank = named
	case byTable && (plain || byColumn), plain && len(wanted) == 0 && l.meaning.within(memberTables):
		p.rank = named
	case byColumn && l.isPure(), plain && wanted.is(phrase{"member"}) && l.meaning.within(memberTables):
		p.rank = named
		p.check("no table has the attribute's name")
	case plain && isEveryone && (suitsEveryone(l.meaning, wanted) || d.isOnlyLink(l, all)):
		p.rank = likely
		p.check("no table has the attribute's name")
	case plain && !isEveryone && holdsRoles && d.suggestRole(&p, l, role):
		p.rank = likely
	default:
		p.doubt("no name shows that these are the rows that are meant")
		return p
	}
	d.limitRows(&p, l)
	return p
}

// suitsEveryone reports whether a table may hold a set that means everyone linked, although it has another name.
func suitsEveryone(table, set phrase) bool {
	return len(table) == 0 || set.has("share") && table.within(grantTables) || set.within(list("collaborator participant")) && table.within(memberTables, grantTables)
}

// referringRowsPlace judges the entities that point at the owner, as the users with a `team_id` are that team's members.
func (d *drafter) referringRowsPlace(l *link, wanted phrase, target *entityTable) place {
	p := l.place()
	p.merge(d.existingRows(l.table, target))
	belongs := len(l.from.meaning) == 0 || l.from.meaning.is(phrase{"parent"})
	if belongs && wanted.within(list("member child sub")) || l.from.meaning.is(wanted) && l.ends[0] != l.ends[1] ||
		belongs && d.matchRole(&p, l, wanted.without(everyone)) {
		p.rank = named
		p.check("these are the rows that point at the entity")
	} else {
		p.doubt("no name shows that these are the rows that are meant")
	}
	return p
}

// readValues chooses the column of a link that holds a set's members, or the table that has their names.
func (d *drafter) readValues(p *place, l *link, wanted phrase, member *schema.Type) bool {
	byTable := l.meaning.is(wanted)
	id, _ := d.idOf(l.table)
	columns := filter(l.unused(), func(column *sqldialect.Column) bool { return !slices.Equal(id, []*sqldialect.Column{column}) })
	for _, column := range columns {
		names, isLookup := d.lookup(l.table, column)
		if isLookup && byTable && sqlmap.Fits(names.name, member) && words(names.table.Name.Name).meaning(nil).last() == wanted.last() {
			d.readName(p, column, names)
			p.rank, l.used, l.ends = named, append(slices.Clip(l.used), column), append(slices.Clip(l.ends), names.table)
			return true
		}
	}
	columns = filter(columns, func(column *sqldialect.Column) bool { return !column.Array && sqlmap.Fits(column, member) })
	byColumn := func(column *sqldialect.Column) bool {
		return words(column.Name).without(list("name value")).meaning(l.known).is(wanted)
	}
	columns = prefer(prefer(columns, byColumn), func(column *sqldialect.Column) bool { return words(column.Name).within(list("name value")) })
	if len(columns) != 1 || !byTable && !byColumn(columns[0]) {
		return false
	}
	p.columns, l.used = columnsText(columns[0]), append(slices.Clip(l.used), columns[0])
	switch {
	case byTable:
		p.rank = named
	case l.isPure():
		p.rank = likely
		p.check("no table has the attribute's name")
	default:
		p.doubt("no name shows that these are the rows that are meant")
	}
	return true
}

// readFields finds a column of a link for each field of a record.
func (d *drafter) readFields(p *place, l *link, wanted phrase, record *schema.Type) bool {
	for _, name := range record.Names {
		best := bestOf(d.rowPlaces(l.table, string(name), record.Field(name)))
		if len(best) != 1 {
			return false
		}
		field, columns := best[0], best[0].reads
		p.fields = append(p.fields, yamlText(name)+": "+field.value())
		p.merge(field.rows)
		l.use(columns...)
		if target := d.types[record.Field(name).Entity]; target != nil {
			l.used, l.ends, l.known = slices.Concat(l.used, columns), append(slices.Clip(l.ends), target.table), slices.Concat(l.known, target.known)
		}
	}
	switch meaning := d.tableMeaning(l.table, l.known); {
	case meaning.is(wanted) || l.meaning.is(wanted):
		p.rank = named
	case meaning.within(memberTables, grantTables) && wanted.within(memberTables, grantTables):
		p.rank = likely
		p.check("no table has the attribute's name")
	default:
		p.doubt("no name shows that these are the rows that are meant")
	}
	return p.fields != nil
}

// tagPlaces lists the tables that hold a type's tags, with a row for each.
func (d *drafter) tagPlaces(owner *entityTable, t *schema.Type) []place {
	var places []place
	for _, l := range d.linksFrom(owner) {
		keys := filter(l.unused(), func(column *sqldialect.Column) bool { return words(column.Name).within(list("key name tag")) })
		if !l.plainFrom || l.meaning.last() != "tag" || len(keys) == 0 {
			continue
		}
		l.use(keys[0])
		values := filter(l.unused(), func(column *sqldialect.Column) bool {
			return stem(column.Name) != "id" && (column.References.Name == "" || t.Is(schema.Reference)) && !column.Array && sqlmap.Fits(column, t)
		})
		for _, value := range prefer(values, func(column *sqldialect.Column) bool { return words(column.Name).has("value") }) {
			p, l := l.place(), l
			p.columns, p.tagKey = columnsText(value), keys[0]
			l.use(value)
			d.doubtPartOfID(&p, t)
			d.limitRows(&p, &l)
			places = append(places, p)
		}
	}
	return places
}
