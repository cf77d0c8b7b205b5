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
	return t.someStored(set.owner, set.row, set.stored, set.stored.Type.Elem, next)
}

func (t *translator) someStored(owner *sqlmap.Entity, row string, stored *sqlmap.Value, member *schema.Type, next continuation) string {
	if link := stored.Link; link != nil {
		return t.inLink(owner, row, link, func(alias string) string {
			if link.Record != nil {
				return next(value{kind: schema.Record, row: alias, owner: owner, stored: link.Record})
			}
			return t.scalar(link.Value.At(t.d, alias), member, next)
		})
	}
	column := stored.Column.At(t.d, row)
	if !column.Column.Array {
		return and(present(column), t.scalar(column, member, next))
	}
	return t.exists("unnest("+column.SQL+")", func(alias string) string {
		return and(alias+" IS NOT NULL", t.scalar(element(column.Column, alias), member, next))
	})
}

// element is a member of an array, which Postgres names by the alias of its unnest.
func element(array *sqldialect.Column, alias string) sqldialect.Expr {
	column := *array
	column.Array = false
	return sqldialect.Expr{SQL: alias, Column: &column}
}

// members lists a set that is not stored, in a stable order so that equal questions give equal SQL.
func (v value) members() []value {
	set, isKnown := v.literal.(types.Set)
	if !isKnown {
		return v.parts
	}
	var members []value
	for _, member := range slices.SortedFunc(set.All(), func(a, b types.Value) int { return strings.Compare(a.String(), b.String()) }) {
		members = append(members, known(member))
	}
	return members
}
