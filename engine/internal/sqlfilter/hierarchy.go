package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

func (t *translator) in(member, groups value) string {
	switch {
	case groups.kind == schema.Set && groups.stored != nil:
		return t.some(groups, func(group value) string { return t.inAny(member, []value{group}) })
	case groups.kind == schema.Set:
		return t.inAny(member, groups.members())
	default:
		return t.inAny(member, []value{groups})
	}
}

func (t *translator) inAny(member value, groups []value) string {
	if slices.ContainsFunc(groups, func(group value) bool { return group.kind != schema.Reference }) {
		return t.noteGap("`in` needs entities")
	}
	uid, _ := member.literal.(types.EntityUID)
	if ancestors, loaded := t.Ancestors[uid]; loaded {
		above := make([]value, len(ancestors))
		for i, ancestor := range ancestors {
			above[i] = known(ancestor)
		}
		var parts []string
		for _, group := range groups {
			parts = append(parts, t.oneOf(group, above))
		}
		return or(parts...)
	}
	if !t.canBeBeneath(member.entity, groups) {
		return t.oneOf(member, groups)
	}
	// The member's direct parents are read from its own row. The recursion then need not read the member's table, which is often the largest.
	return or(t.oneOf(member, groups), t.inRow(member, func(entity *sqlmap.Entity, row string) string {
		var parts []string
		for _, source := range t.parentsOf(entity) {
			parts = append(parts, t.someStored(entity, row, source, source.Type, func(parent value) string {
				return or(t.oneOf(parent, groups), t.beneath(parent, groups))
			}))
		}
		return or(parts...)
	}))
}

// canBeBeneath reports whether one of the groups can be an ancestor of the type. The schema can tell, since a mapping gives only declared types of parents.
func (t *translator) canBeBeneath(name types.EntityType, groups []value) bool {
	declared := t.Mapping.Schema.Entity(name)
	return declared == nil || slices.ContainsFunc(groups, func(group value) bool { return slices.Contains(declared.Ancestors, group.entity) })
}

func (t *translator) parentsOf(entity *sqlmap.Entity) []*sqlmap.Value {
	problem := entity.ParentsProblem
	for _, source := range entity.Parents {
		if source.Problem != nil {
			problem = source.Problem
		}
	}
	if problem != nil {
		t.noteUnfit("the parents of `%s`: %s", entity.Declared.Name, problem.Cause)
		return nil
	}
	return entity.Parents
}

// beneath returns the condition under which one of the groups is an ancestor of the member.
// MariaDB does not let a recursion refer to the outer query. So it walks down from the groups if they are known,
// and otherwise computes every pair of descendant and ancestor.
func (t *translator) beneath(member value, groups []value) string {
	if !t.canBeBeneath(member.entity, groups) {
		return Never
	}
	if tree := t.integerTree(member, groups); tree != nil {
		return t.beneathInTree(tree, member, groups)
	}
	names := append([]types.EntityType{member.entity}, t.Mapping.Schema.Entity(member.entity).Ancestors...)
	edges, edge, pair := t.edges(names), t.newAlias(), t.newAlias()
	if edges == "" {
		return Never
	}
	start, end := t.parentIs(edge, names, groups), Always
	if slices.ContainsFunc(groups, func(group value) bool { return group.literal == nil }) {
		start, end = Always, t.uncached(t.parentIs(pair, names, groups))
	}
	seed := fmt.Sprintf("SELECT %[1]s.ct, %[1]s.cid, %[1]s.pt, %[1]s.pid FROM (%[2]s) %[1]s WHERE %[3]s", edge, edges, start)
	pairs := t.recursion(seed, func(found string) string {
		return fmt.Sprintf("SELECT %[1]s.ct, %[1]s.cid, %[3]s.pt, %[3]s.pid FROM (%[2]s) %[1]s JOIN %[3]s ON %[1]s.pt = %[3]s.ct AND %[1]s.pid = %[3]s.cid",
			edge, edges, found)
	})
	return fmt.Sprintf("%[1]s IN (SELECT %[3]s.cid FROM %[2]s %[3]s WHERE %[4]s)", t.d.Bytes(member.column), pairs, pair, and(pair+".ct = 0", end))
}

// integerTree returns the member's type if the groups are known and its one table, with an integer parent column, is the whole hierarchy.
func (t *translator) integerTree(member value, groups []value) *sqlmap.Entity {
	entity := t.mapped(member.entity)
	if entity == nil || len(t.parentsOf(entity)) != 1 || slices.ContainsFunc(groups, func(group value) bool { return group.literal == nil }) {
		return nil
	}
	parent := entity.Parents[0]
	for _, column := range []*sqldialect.Column{entity.ID, parent.Column, member.column.Column} {
		if column == nil || column.Array || column.Class != sqldialect.Int || parent.Type.Entity != member.entity {
			return nil
		}
	}
	return entity
}

// beneathInTree walks down from the groups in the columns' own type, so an index on the parent column serves it.
func (t *translator) beneathInTree(tree *sqlmap.Entity, member value, groups []value) string {
	row := t.newAlias()
	parent := value{kind: schema.Reference, entity: member.entity, column: tree.Parents[0].Column.At(t.d, row)}
	rows := fmt.Sprintf("SELECT %s AS id FROM %s %s", tree.ID.At(t.d, row).SQL, tree.Rows.SQL, row)
	below := t.recursion(rows+" WHERE "+t.oneOf(parent, groups), func(found string) string {
		return fmt.Sprintf("%[1]s JOIN %[2]s ON %[3]s = %[2]s.id", rows, found, parent.column.SQL)
	})
	return fmt.Sprintf("%s IN (SELECT id FROM %s %s)", member.column.SQL, below, t.newAlias())
}

func (t *translator) parentIs(alias string, names []types.EntityType, groups []value) string {
	var matches []string
	for _, group := range groups {
		id, possible := t.listedKey(sqldialect.TextExpr("").Column, group.text())
		if group.literal == nil {
			id = t.d.Bytes(group.column)
		}
		if possible {
			matches = append(matches, and(fmt.Sprintf("%s.pt = %d", alias, slices.Index(names, group.entity)), alias+".pid = "+id))
		}
	}
	return or(matches...)
}

// edges returns a query for each child and parent among the types: ct and pt index the names, and cid and pid are ids.
func (t *translator) edges(names []types.EntityType) string {
	var selects []string
	for i, name := range names {
		if slices.Index(names, name) < i || len(t.Mapping.Schema.Entity(name).Parents) == 0 {
			continue
		}
		entity := t.mapped(name)
		if entity == nil {
			return ""
		}
		for _, source := range t.parentsOf(entity) {
			row, other := t.newAlias(), t.newAlias()
			id, from := entity.ID.At(t.d, row), entity.Rows.SQL+" "+row
			var parent sqldialect.Expr
			switch link := source.Link; {
			case link != nil:
				parent = link.Value.At(t.d, other)
				from += fmt.Sprintf(" JOIN %s %s ON %s", link.Rows.SQL, other, t.d.Equal(link.From.At(t.d, other), id))
			case source.Column.Array:
				parent = element(source.Column, other)
				from += fmt.Sprintf(", unnest(%s) %s", source.Column.At(t.d, row).SQL, other)
			default:
				parent = source.Column.At(t.d, row)
			}
			where := and(parent.SQL+" IS NOT NULL", t.scalar(parent, source.Type, func(value) string { return Always }))
			selects = append(selects, fmt.Sprintf("SELECT %d AS ct, %s AS cid, %d AS pt, %s AS pid FROM %s WHERE %s",
				i, t.d.Bytes(id), slices.Index(names, source.Type.Entity), t.d.Bytes(parent), from, where))
		}
	}
	return strings.Join(selects, " UNION ALL ")
}
