package sqlfilter

import (
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// some returns the condition under which next holds of a member of a set.
func (t *translator) some(set value, next continuation) string {
	if set.stored == nil {
		var parts []string
		for _, member := range set.members() {
			parts = append(parts, next(member))
		}
		return or(parts...)
	}
	member := set.stored.Type.Elem
	switch {
	case set.json != nil:
		return t.someElement(*set.json, func(n jsonNode) string { return t.fromJSON(n, member, next) })
	case set.chosen != nil:
		return t.someCell(set, func(cell sqldialect.Expr) string { return t.cell(cell, member, next) })
	}
	return t.someStored(set.owner, set.row, set.stored, member, next)
}

// someStored is some for a set in rows or an array, and for a source of parents.
func (t *translator) someStored(owner *sqlmap.Entity, row string, stored *sqlmap.Value, member *schema.Type, next continuation) string {
	if link := stored.Link; link != nil && link.Record != nil {
		return t.inLink(owner, row, link, func(alias string) string {
			return next(value{kind: schema.Record, row: alias, owner: owner, stored: link.Record})
		})
	}
	return t.someCell(value{owner: owner, row: row, stored: stored}, func(cell sqldialect.Expr) string { return t.cell(cell, member, next) })
}

// someCell returns the condition under which next holds of a cell that is not NULL, and has one member of a set or one parent.
func (t *translator) someCell(set value, next func(sqldialect.Expr) string) string {
	if link := set.stored.Link; link != nil {
		return t.inLink(set.owner, set.row, link, func(alias string) string {
			if set.chosen == nil {
				return next(link.Value.At(t.d, alias))
			}
			return and(set.chosen(alias), next(link.Value.At(t.d, alias)))
		})
	}
	column := set.stored.Column.At(t.d, set.row)
	if !column.Column.Array {
		return and(present(column), next(column))
	}
	return t.someInArray(column, next)
}

func (t *translator) someInArray(array sqldialect.Expr, next func(sqldialect.Expr) string) string {
	return t.exists("unnest("+array.SQL+")", func(alias string) string {
		return and(alias+" IS NOT NULL", next(element(array.Column, alias)))
	})
}

// element is a member of an array, which Postgres names by the alias of its unnest.
func element(array *sqldialect.Column, alias string) sqldialect.Expr {
	return sqldialect.Expr{SQL: alias, Column: array.Member()}
}

// members lists a set that is not stored, in a stable order so that equal questions give equal SQL.
func (v value) members() []value {
	set, isKnown := v.literal.(types.Set)
	if !isKnown {
		return v.parts
	}
	var members []value
	for _, member := range slices.SortedFunc(set.All(), compareMembers) {
		members = append(members, known(member))
	}
	return members
}

// compareMembers spares entities the cost of being written out, since a set may hold thousands. They come before all other values.
func compareMembers(a, b types.Value) int {
	first, firstIsEntity := a.(types.EntityUID)
	second, secondIsEntity := b.(types.EntityUID)
	switch {
	case firstIsEntity && secondIsEntity:
		return schema.CompareUIDs(first, second)
	case firstIsEntity:
		return -1
	case secondIsEntity:
		return 1
	}
	return strings.Compare(a.String(), b.String())
}
