package sqldraft

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// reference is the columns of a table that hold an entity's id.
type reference struct {
	rows    // those in which the columns refer to this type
	columns []*sqldialect.Column
	// name is what the columns are called, without `_id`, and meaning is what that says beyond the type's name.
	name, meaning phrase
	// typeColumn is the other half of a polymorphic pair.
	typeColumn *sqldialect.Column
	// weak says that the columns may never hold the type, so they give way to any that do.
	weak bool
}

func (r *reference) place() place {
	return place{rows: r.rows, columns: columnsText(r.columns...), reads: r.allColumns()}
}

func (r *reference) weaken(doubt string) {
	r.weak = true
	r.doubt(doubt)
}

// references finds the ways in which a table's rows refer to a type. A column without a foreign key
// counts if it is named after the type, or after the attribute that is sought.
func (d *drafter) references(table *sqldialect.Table, to *entityTable, attribute phrase) []reference {
	sought := search{table, to, attribute.String()}
	if found, isKnown := d.found[sought]; isKnown {
		return found
	}
	found := slices.Concat(d.keyedReferences(table, to), d.polymorphicReferences(table, to))
	for _, column := range table.Columns {
		isFound := slices.ContainsFunc(found, func(r reference) bool { return r.columns[len(r.columns)-1] == column })
		if r, refers := d.namedReference(table, column, to, attribute); refers && !isFound {
			found = append(found, r)
		}
	}
	for i := range found {
		found[i].meaning = found[i].name.meaning(to.known)
		if len(to.doubts) > 0 {
			found[i].doubt(fmt.Sprintf("the ids of %s are not settled: %s", yamlText(to.entity.Name), to.doubts[0]))
		} else if len(to.checks) > 0 && to.entity.Bare() { // It has no line of its own to bear the mark.
			found[i].check(fmt.Sprintf("%s is taken to be a row of %s", yamlText(to.entity.Name), tableText(to.table)))
		}
	}
	d.found[sought] = found
	return found
}

// search is what references was asked.
type search struct {
	table     *sqldialect.Table
	to        *entityTable
	attribute string
}

func (d *drafter) keyedReferences(table *sqldialect.Table, to *entityTable) []reference {
	if to.table == nil {
		return nil
	}
	var found []reference
	for _, key := range d.foreignKeys[table] {
		id := to.id
		if key.to != nil && d.typeOf[key.to] == nil && d.extended(key.to) == d.extended(to.table) {
			id, _ = d.idOf(key.to)
		}
		columns := key.columnsFor(id)
		if columns == nil || table == to.table && slices.Equal(columns, to.id) || slices.ContainsFunc(found, func(r reference) bool { return slices.Equal(r.columns, columns) }) {
			continue
		}
		r := reference{columns: columns, name: referenceName(columns, id)}
		if len(columns) == 1 && isPrismaEnd(table, columns[0]) && !d.linksOneTable(table) {
			r.name = nil
		}
		found = append(found, r)
	}
	if table != to.table && d.extended(to.table) == table {
		id, _ := d.idOf(table)
		found = append(found, reference{columns: id})
	}
	return found
}

// isPrismaEnd reports whether a column is A or B of a table that Prisma made for a many-to-many relation.
func isPrismaEnd(table *sqldialect.Table, column *sqldialect.Column) bool {
	return strings.HasPrefix(table.Name.Name, "_") && (column.Name == "A" || column.Name == "B")
}

func (d *drafter) linksOneTable(table *sqldialect.Table) bool {
	keys := d.foreignKeys[table]
	return len(keys) == 2 && keys[0].to == keys[1].to
}

// ownPart returns the position of the column that is not shared with other keys, as a tenant's is: `id`, or else the last.
func ownPart(id []*sqldialect.Column) int {
	if at := slices.IndexFunc(id, func(column *sqldialect.Column) bool { return column != nil && stem(column.Name) == "id" }); at >= 0 {
		return at
	}
	return len(id) - 1
}

// referenceName returns owner for (tenant, owner_id), and page for a `pageNumber` that points at `number`.
func referenceName(columns, targets []*sqldialect.Column) phrase {
	at := ownPart(targets)
	name := words(columns[at].Name).without(idEndings)
	if len(name) > 1 && name.last() == words(targets[at].Name).last() {
		return name[:len(name)-1]
	}
	return name
}

// namedReference judges a column that has no foreign key by its name.
func (d *drafter) namedReference(table *sqldialect.Table, column *sqldialect.Column, to *entityTable, attribute phrase) (r reference, refers bool) {
	r = reference{columns: []*sqldialect.Column{column}, name: words(column.Name).without(idEndings)}
	if to.table != nil {
		r.name = referenceName(r.columns, to.id[ownPart(to.id):][:1])
	}
	meaning := r.name.meaning(to.known)
	switch {
	case isPrismaEnd(table, column):
		first, second, _ := strings.Cut(table.Name.Name, "To")
		r.name, refers = nil, stem(first) != stem(second) && slices.Contains(to.names, stem(map[string]string{"A": first, "B": second}[column.Name]))
	case stem(column.Name) == "uid":
		refers = to.known.has("user") && !table.Unique(column.Name)
	case slices.Contains(to.names, stem(r.name.String())) || r.name.meaning(nil).is(words(to.entity.Name).meaning(nil)):
		refers = true
	case d.tablesNamed[stem(r.name.String())] != nil && to.table != nil: // It is named after another table.
	case meaning.is(attribute) || table == to.table && meaning.is(phrase{"parent"}):
		refers = true
	case len(meaning) == 1 && list("parent child ancestor descendant").has(meaning[0]): // as in `team_hierarchies`
		refers = d.typeOf[table] == nil && words(table.Name.Name).hasAny(to.known) && d.tableMeaning(table, to.known).within(hierarchyTables)
	case idEndings.has(words(column.Name).last()):
		refers = slices.Contains(to.names, r.name.last()) || to.known.hasAny(people) && len(meaning) == 1 && peopleRoles.has(meaning[0])
	}
	isID := table == to.table && column == to.id[ownPart(to.id)]
	if !refers || isID || d.pointsElsewhere(table, column) || typeColumnOf(table, column) != nil || column.Class == sqldialect.JSON {
		return r, false
	}
	if reference := schema.ReferenceTo(to.entity.Name); !sqlmap.Fits(column, reference) && !sqlmap.Fits(column, &schema.Type{Kind: schema.Set, Elem: reference}) {
		return r, false
	}
	if to.table == nil {
		if to.entity.Enum != nil && slices.ContainsFunc(d.values(table, column), func(value string) bool { return !slices.Contains(to.entity.Enum, types.String(value)) }) {
			r.weaken(fmt.Sprintf("%s has values that are no %s%s", yamlText(column.Name), yamlText(to.entity.Name), known(d.values(table, column))))
		}
		return r, true
	}
	if own := to.id[ownPart(to.id)]; (own.Class == sqldialect.Int) != (column.Class == sqldialect.Int) && own.Class != sqldialect.Untyped && column.Class != sqldialect.Untyped {
		r.weaken(fmt.Sprintf("%s is %s, and the ids of %s are %s", yamlText(column.Name), yamlText(column.Type), tableText(to.table), yamlText(own.Type)))
	}
	return r, d.completeKey(&r, table, to)
}

// pointsElsewhere reports whether a foreign key already says what a column holds.
// A column such as tenant_id is a part of many keys, and may still be a whole reference to the table of tenants.
func (d *drafter) pointsElsewhere(table *sqldialect.Table, column *sqldialect.Column) bool {
	return slices.ContainsFunc(d.foreignKeys[table], func(key *foreignKey) bool {
		at := slices.Index(key.columns, column)
		return at >= 0 && (key.to == nil || at == ownPart(key.targets))
	})
}

// completeKey adds to a reference of one column the other parts of the type's key, such as the tenant, and reports whether the table has them.
func (*drafter) completeKey(r *reference, table *sqldialect.Table, to *entityTable) bool {
	columns := slices.Repeat(r.columns, len(to.id))
	for i, part := range to.id {
		if i == ownPart(to.id) {
			continue
		}
		name := words(part.Name).without(idEndings)
		named := func(name phrase) []*sqldialect.Column {
			return filter(table.Columns, func(column *sqldialect.Column) bool { return words(column.Name).without(idEndings).is(name) })
		}
		found := slices.Concat(named(slices.Concat(r.name, name)), named(name))
		if len(found) == 0 {
			return false
		}
		columns[i] = found[0]
		r.check("no foreign key says that " + yamlText(found[0].Name) + " is a part of the reference")
	}
	r.columns = columns
	return true
}
