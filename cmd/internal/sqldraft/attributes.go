package sqldraft

import (
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// attributePlaces lists where an attribute may be stored.
func (d *drafter) attributePlaces(owner *entityTable, name string, t *schema.Type) []place {
	places := d.rowPlaces(owner.table, name, t)
	switch {
	case slices.ContainsFunc(places, func(p place) bool { return p.rank == named }):
		return places
	case t.Is(schema.Set):
		return d.setPlaces(owner, name, t.Elem)
	}
	for _, column := range owner.table.Columns {
		if names, isLookup := d.lookup(owner.table, column); isLookup && t.Is(schema.String) && words(column.Name).without(idEndings).is(words(name).without(phrase{"name"})) {
			p := place{rank: named, table: owner.table, from: owner.id}
			d.readName(&p, column, names)
			places = append(places, p)
		}
	}
	return append(places, d.sidePlaces(owner, name, t)...)
}

// sidePlaces looks in the tables that have one row for each entity, such as a user's profile.
func (d *drafter) sidePlaces(owner *entityTable, name string, t *schema.Type) []place {
	var places []place
	for _, l := range d.linksFrom(owner) {
		if len(l.from.meaning) > 0 || l.table == owner.table || !uniqueWithin(l.table, l.used) {
			continue
		}
		for _, p := range filter(d.rowPlaces(l.table, name, t), func(p place) bool { return p.rank == named }) {
			p.table, p.from = l.table, l.from.columns
			p.merge(l.from.rows)
			d.limitSideRow(&p, owner)
			l.lower(&p)
			if d.typeOf[l.table] != nil || l.meaning.without(list("setting preference")).hasAny(unrelatedTables) {
				p.doubt("the column may be about the row of " + tableText(l.table) + ", and not about the entity")
			}
			p.check("an entity without a row in " + tableText(l.table) + " lacks the attribute")
			places = append(places, p)
		}
	}
	return places
}

// rowPlaces lists where in a table's row a value may be.
func (d *drafter) rowPlaces(table *sqldialect.Table, name string, t *schema.Type) []place {
	column := columnFor(table, name, t)
	if target := d.types[t.Entity]; target != nil && (column == nil || column.Class != sqldialect.JSON) {
		return d.referencePlaces(table, name, target)
	}
	if column != nil {
		p := place{rank: named, columns: columnsText(column), reads: []*sqldialect.Column{column}}
		if (t.Is(schema.Set) || t.Is(schema.Record)) && column.Class == sqldialect.Text && !column.Array {
			p.check("its text is taken to be JSON")
		}
		d.doubtPartOfID(&p, t)
		return []place{p}
	}
	if t.Is(schema.Bool) {
		return d.boolPlaces(table, words(name).without(flagPrefixes))
	}
	var places []place
	for _, column := range table.Columns {
		if stem(column.Name) == stem(name) && column.Class == sqldialect.Int && t.Is(schema.String) {
			p := place{rank: likely, expr: "CASE " + d.name(column) + " WHEN 0 THEN '...' WHEN 1 THEN '...' END", reads: []*sqldialect.Column{column}}
			p.doubt("only the application knows what the numbers in " + yamlText(column.Name) + " stand for")
			places = append(places, p)
		}
	}
	return places
}

// doubtPartOfID is for references that one column holds, which may not be the whole id.
func (d *drafter) doubtPartOfID(p *place, t *schema.Type) {
	if t.Is(schema.Set) {
		t = t.Elem
	}
	if target := d.types[t.Entity]; target != nil && (len(target.id) > 1 || len(target.doubts) > 0) {
		p.doubt("one column may not hold the whole id of " + yamlText(t.Entity))
	}
}

// columnFor returns the column that has an attribute's name, or nearly, and can hold its type.
func columnFor(table *sqldialect.Table, name string, t *schema.Type) *sqldialect.Column {
	thing := words(table.Name.Name).last()
	spellings := []string{name}
	switch {
	case t.Is(schema.Bool):
		about := strings.Join(split(name), "_")
		spellings = append(spellings, "is_"+about, "has_"+about, strings.TrimPrefix(about, "is_"), about+"_"+thing)
	case t.Is(schema.Datetime):
		spellings = append(spellings, name+"_at", name+"_on")
		if stem(name) == "createdat" {
			spellings = append(spellings, "inserted_at", "created", "created_on", "date_created")
		}
	case t.Is(schema.Reference) || t.Element().Is(schema.Reference):
		spellings = append(spellings, stem(name)+"_id")
	}
	for _, spelling := range append(spellings, thing+"_"+name) {
		columns := filter(table.Columns, func(column *sqldialect.Column) bool {
			// A set may be JSON in a text column, but `role` or `role_id` is not the set `roles`.
			last := phrase(split(column.Name)).last()
			isOne := t.Is(schema.Set) && !column.Array && column.Class != sqldialect.JSON && last == singular(last) && !phrase(split(column.Name)).is(split(name))
			return stem(column.Name) == stem(spelling) && sqlmap.Fits(column, t) && !isOne
		})
		if columns = prefer(columns, func(column *sqldialect.Column) bool { return column.Name == name }); len(columns) > 0 {
			return columns[0]
		}
	}
	return nil
}

func (d *drafter) referencePlaces(table *sqldialect.Table, name string, target *entityTable) []place {
	attribute := words(name).without(idEndings)
	wanted := attribute.meaning(target.known)
	all := filter(d.references(table, target, wanted), func(r reference) bool { return !r.columns[0].Array })
	var places []place
	for _, r := range all {
		p := r.place()
		isOnly := len(filter(all, func(other reference) bool { return !other.weak })) == 1
		switch {
		case r.name.is(attribute) || slices.Equal(r.meaning, wanted):
			p.rank = named
		case len(wanted) == 1 && authors.has(wanted[0]) && len(r.meaning) == 1 && authors.has(r.meaning[0]), r.meaning.without(phrase{"primary"}).is(wanted):
			p.rank = likely
			p.check("its name is only like the attribute's")
		case isOnly && !r.weak && (len(r.meaning) == 0 && wanted.within(list("owner author creator parent")) ||
			len(wanted) == 0 && (r.typeColumn != nil || r.meaning.within(containers))):
			p.rank = likely
			p.check("nothing else links the two tables")
		default:
			p.doubt("no column has the attribute's name")
		}
		if r.weak {
			p.rank = min(p.rank, likely)
		}
		places = append(places, p)
	}
	return places
}
