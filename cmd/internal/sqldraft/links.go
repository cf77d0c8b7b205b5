package sqldraft

import (
	"slices"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// link is a table whose rows each tie an entity to a value.
type link struct {
	table *sqldialect.Table
	// from is the entity's end. to is the value's, if that is an entity too.
	from, to reference
	// ends are the tables at both ends, and known the words of their names.
	ends  []*sqldialect.Table
	known phrase
	// meaning is what the table's name says beyond that: nothing for `groups_users`, and admin for `group_admins`.
	meaning phrase
	// used are the columns of the ends, and settled are the others that are accounted for.
	used, settled []*sqldialect.Column
	// plainFrom and plainTo say that an end is what the row is about, unlike `invited_by_id`.
	plainFrom, plainTo bool
}

func (l *link) use(columns ...*sqldialect.Column) { l.settled = slices.Concat(l.settled, columns) }

func (l *link) unused() []*sqldialect.Column {
	return filter(l.table.Columns, func(column *sqldialect.Column) bool {
		return !slices.Contains(l.used, column) && !slices.Contains(l.settled, column)
	})
}

// place starts the link's place, with the conditions of its ends.
func (l *link) place() place {
	p := place{rows: l.from.rows, table: l.table, from: l.from.columns, columns: columnsText(l.to.columns...)}
	p.merge(l.to.rows)
	return p
}

// isPure reports whether the table is there to link the two ends: it has each pair once, or nothing but pairs.
func (l *link) isPure() bool {
	others := filter(l.unused(), func(column *sqldialect.Column) bool {
		return stem(column.Name) != "id" && !words(column.Name).hasAny(harmlessTimes)
	})
	return !l.meaning.hasAny(unrelatedTables) && (len(others) == 0 || uniqueWithin(l.table, l.used))
}

// isPlain reports whether a reference is what a row is about, by its name or because it is the only one to its type.
func isPlain(r reference, all []reference) bool {
	return r.meaning.within(neutralEnds) || !r.name.hasAny(actors) && len(filter(all, func(other reference) bool { return !other.weak })) <= 1
}

func (r *reference) allColumns() []*sqldialect.Column {
	if r.typeColumn == nil {
		return r.columns
	}
	return append(slices.Clip(r.columns), r.typeColumn)
}

// linksFrom lists the tables that refer to a type, once for each reference.
func (d *drafter) linksFrom(owner *entityTable) []link {
	if links, found := d.links[owner]; found {
		return links
	}
	var links []link
	for _, table := range d.tables {
		all := d.references(table, owner, nil)
		for _, from := range filter(all, func(r reference) bool { return !r.columns[0].Array }) {
			links = append(links, link{
				table: table, from: from, ends: []*sqldialect.Table{owner.table}, known: owner.known,
				meaning: d.tableMeaning(table, owner.known), used: from.allColumns(), plainFrom: isPlain(from, all),
			})
		}
	}
	d.links[owner] = links
	return links
}

// tableMeaning is the meaning of a table's name, without a prefix.
func (d *drafter) tableMeaning(table *sqldialect.Table, known phrase) phrase {
	name := words(table.Name.Name)
	if len(name) > 2 && name[:2].is(phrase{"model", "has"}) { // Laravel's name for a link from any type.
		name = name[2:]
	}
	if len(name) > 1 && d.prefixes.has(name[0]) {
		name = name[1:]
	}
	return name.meaning(known)
}

// linksBetween lists the ways in which a table ties one type to another. The target's own table is one, if it refers to the owner.
func (d *drafter) linksBetween(owner, target *entityTable, attribute phrase) []link {
	var links []link
	for _, l := range d.linksFrom(owner) {
		all := d.references(l.table, target, attribute)
		switch l.table {
		case target.table:
			all = []reference{{columns: target.id, rows: rows{notes: notes{doubts: target.doubts}}}}
		case owner.table:
			continue
		}
		for _, to := range all {
			if to.columns[0].Array || !slices.ContainsFunc(to.columns, func(column *sqldialect.Column) bool { return !slices.Contains(l.from.columns, column) }) {
				continue
			}
			both := l
			both.to, both.plainTo, both.used = to, isPlain(to, all), slices.Concat(l.used, to.allColumns())
			both.ends, both.known = []*sqldialect.Table{owner.table, target.table}, slices.Concat(owner.known, target.known)
			both.meaning = d.tableMeaning(l.table, both.known)
			links = append(links, both)
		}
	}
	return links
}

// isOnlyLink reports whether a table with a name of its own, such as `postings`, is the one table that is there to link the two types.
func (d *drafter) isOnlyLink(l *link, all []link) bool {
	hasOwnName := d.typeOf[l.table] == nil && len(l.meaning) == 1 && !words(l.table.Name.Name).hasAny(l.known) && !l.meaning.roots().hasAny(memberValues.roots())
	return hasOwnName && l.isPure() && !slices.ContainsFunc(all, func(other link) bool { return other.table != l.table && other.isPure() })
}

// lower ranks a candidate below the others if one of its ends may never hold the type.
func (l *link) lower(p *place) {
	if l.from.weak || l.to.weak {
		p.rank = max(p.rank-1, possible)
	}
}

// lookup is a table that gives names to ids, as `roles` does.
type lookup struct {
	table *sqldialect.Table
	id    []*sqldialect.Column
	name  *sqldialect.Column
}

// lookup finds the table of names that a column points at.
func (d *drafter) lookup(table *sqldialect.Table, column *sqldialect.Column) (found lookup, isLookup bool) {
	name := words(column.Name)
	if tables := d.tablesNamed[stem(name.without(idEndings).String())]; len(tables) == 1 && idEndings.has(name.last()) && !d.pointsElsewhere(table, column) {
		found.table = tables[0]
		found.id, _ = d.idOf(found.table)
	}
	for _, key := range d.foreignKeys[table] {
		if slices.Equal(key.columns, []*sqldialect.Column{column}) {
			found.table, found.id = key.to, key.targets
		}
	}
	if found.table == nil || found.table == table || len(found.id) != 1 {
		return found, false
	}
	for _, name := range slices.Concat(lookupColumns, words(found.table.Name.Name)) {
		if found.name = found.table.Column(d.dialect, name); found.name != nil && found.name.Class == sqldialect.Text {
			return found, true
		}
	}
	return found, false
}

// readName makes a place read the name that a column of its table stands for.
func (d *drafter) readName(p *place, column *sqldialect.Column, names lookup) {
	p.columns = qualifiedText(names.table, names.name)
	p.join(join{names.table, p.table, names.id, []*sqldialect.Column{column}}, d.existingRows(names.table, nil))
	p.check("the value is taken to be " + p.columns)
	for _, scope := range names.table.Columns {
		if typeColumnOf(names.table, scope) != nil {
			p.doubt("a row of " + tableText(names.table) + " may count only for its " + yamlText(scope.Name))
		}
	}
}
