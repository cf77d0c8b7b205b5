package sqldraft

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// parentPlaces lists where an entity's parents of one type may be stored.
func (d *drafter) parentPlaces(owner, parent *entityTable) []place {
	places := d.parentColumns(owner, parent)
	if owner == parent && slices.ContainsFunc(places, func(p place) bool { return p.rank == named }) {
		return places // A closure table beside a parent column says the same again.
	}
	links := filter(d.linksBetween(owner, parent, nil), func(l link) bool { return l.table != parent.table })
	for _, l := range links {
		p := l.place()
		plain, fits := l.plainFrom && l.plainTo, l.meaning.within(memberTables)
		if owner == parent {
			plain = l.to.meaning.hasAny(parentEnds) || l.from.meaning.hasAny(childEnds)
			fits = l.meaning.within(memberTables, hierarchyTables)
		}
		switch {
		case plain && fits:
			p.rank = named
		case plain && d.isOnlyLink(&l, links):
			p.rank = likely
		default:
			p.doubt("no name shows that these rows make one a member of the other")
		}
		if p.rank > possible {
			d.limitRows(&p, &l)
		}
		d.requireExisting(&p, &l, parent)
		if owner == parent && l.to.meaning.has("ancestor") { // A closure table also pairs each row with itself.
			own := ownPart(owner.id)
			p.require(d.name(l.to.columns[own]) + " <> " + d.name(l.from.columns[own]))
		}
		l.lower(&p)
		places = append(places, p)
	}
	return places
}

// requireExisting leaves out the links to parents that are deleted, whose members would otherwise keep what they were granted.
func (d *drafter) requireExisting(p *place, l *link, parent *entityTable) {
	if parent.table == nil || p.rank == possible {
		return
	}
	if existing := d.existingRows(parent.table, parent); len(existing.keys()) > 0 {
		existing.checks = nil
		p.join(join{parent.table, l.table, parent.id, l.to.columns}, existing)
		p.check("a row of " + tableText(parent.table) + " that no longer counts has no members")
	}
}

func (d *drafter) parentColumns(owner, parent *entityTable) []place {
	var places []place
	all := d.references(owner.table, parent, nil)
	for _, r := range all {
		p := r.place()
		switch {
		case r.meaning.is(phrase{"parent"}) || len(r.meaning) == 0 && owner != parent:
			p.rank = named
		case r.meaning.within(containers), r.typeColumn != nil && (r.meaning.within(neutralEnds) || strings.HasSuffix(r.name.last(), "able")):
			p.rank = likely
		default:
			p.doubt("no name shows that " + p.columns + " holds a parent")
		}
		if parent != owner && parent.table != nil && len(d.existingRows(parent.table, parent).keys()) > 0 {
			p.check("a row of " + tableText(parent.table) + " that no longer counts is still a parent")
		}
		if r.weak {
			p.rank = min(p.rank, likely)
		}
		places = append(places, p)
	}
	if column := owner.table.Column(d.dialect, "ancestry"); column != nil && owner == parent && len(owner.id) == 1 {
		p := place{rank: likely, expr: fmt.Sprintf(lastOfPath[d.dialect], d.name(column))}
		p.check("ancestry seems to list the ancestors' ids, as in 1/2/3")
		places = append(places, p)
	}
	// A `parent_id` is more surely the parent than another reference to the same type.
	return prefer(places, func(p place) bool { return p.rank == named && words(p.reads[len(p.reads)-1].Name).has("parent") })
}

// lastOfPath gives the last id of 1/2 or /1/2/, and NULL for a root.
var lastOfPath = map[sqldialect.Dialect]string{
	sqldialect.Postgres: "substring(%s from '([^/]+)/?$')",
	sqldialect.MySQL:    "nullif(substring_index(trim(TRAILING '/' FROM %s), '/', -1), '')",
	sqldialect.SQLite:   "nullif(substr(rtrim(%[1]s, '/'), 1 + length(rtrim(rtrim(%[1]s, '/'), replace(%[1]s, '/', '')))), '')",
}
