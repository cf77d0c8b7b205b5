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

// recursion writes a select for the seed's rows and all that repeating the step adds to them.
func (w *writer) recursion(seed string, step func(found string) string) string {
	stages := make([]string, w.stages)
	for i := range stages {
		found := w.newAlias()
		stages[i] = fmt.Sprintf("%s AS (%s UNION %s)", found, seed, step(found))
		seed = "SELECT * FROM " + found
	}
	walk := fmt.Sprintf("WITH RECURSIVE %s %s", strings.Join(stages, ", "), seed)
	w.recursions = append(w.recursions, walk)
	return walk
}

// beneathInTree walks down from the rows of which seed holds, along the one source of parents that are of the member's own type.
// It compares columns as their indexes do.
func (t *translator) beneathInTree(member value, entity *sqlmap.Entity, source *sqlmap.Value, seed func(row string) string) string {
	l := lookupIn(&entity.Rows, entity.ID, member.column)
	l.unique, l.ofEntity, l.tree = false, true, &tree{entity, source}
	l.walk = func(w *writer, s scope, seed *node) string {
		defer func(countUpTo int) { w.countUpTo = countUpTo }(w.countUpTo)
		w.countUpTo = 0
		return w.recursion(w.distinctKeys(s, entity.ID, seed), func(found string) string {
			from, by, parent := found, source.Column, w.keyAt(entity.ID, found)
			if link := source.Link; link != nil {
				edge := scope{from: link.Rows.SQL, alias: w.newAlias(), rows: &link.Rows}
				from += w.join(edge, link.Value, w.equalIDs(link.Value.At(w.d, edge.alias), parent), link.From.Leaves())
				by, parent = entity.ID, link.From.At(w.d, edge.alias)
			}
			from += w.join(s, by, w.equalIDs(by.At(w.d, s.alias), parent), entity.ID.Leaves())
			return fmt.Sprintf("SELECT %s FROM %s", w.keyOutput(entity.ID, s.alias), from)
		})
	}
	return t.within(l, seed)
}

// beneathInGraph walks the parents of all the types above the member as one table of text. MariaDB does not let a recursion refer to
// the outer query. So it walks down from the groups if they are known, and otherwise computes every pair of descendant and ancestor.
func (t *translator) beneathInGraph(member value, groups []value) string {
	names := append([]types.EntityType{member.entity}, t.Mapping.Schema.Entity(member.entity).Ancestors...)
	edges := t.edges(names)
	if edges == "" {
		return Never
	}
	graph := lookup{scope: scope{from: edges}, inner: sqldialect.TextExpr("").Column, outer: member.column, ofEntity: true, readsOuterRow: !allKnown(groups)}
	graph.walk = func(w *writer, s scope, condition *node) string {
		all, start, end, columns := w.condition(w.parse(edges)), w.where(condition), s.alias+".ct = 0", "%[1]s.ct, %[1]s.cid"
		if graph.readsOuterRow {
			start, end, columns = Always, end+" AND "+start, columns+", %[3]s.pt, %[3]s.pid"
		}
		found := w.recursion(fmt.Sprintf("SELECT "+columns+" FROM (%[2]s) %[3]s WHERE %[4]s", s.alias, all, s.alias, start), func(found string) string {
			return fmt.Sprintf("SELECT "+columns+" FROM (%[2]s) %[1]s JOIN %[3]s ON %[1]s.pt = %[3]s.ct AND %[1]s.pid = %[3]s.cid", s.alias, all, found)
		})
		if graph.readsOuterRow && w.cachesWrongly(end) {
			end += neverCached
		}
		return fmt.Sprintf("SELECT %[2]s.cid AS k1 FROM (%[1]s) %[2]s WHERE %[3]s", found, s.alias, end)
	}
	return t.within(graph, func(alias string) string { return t.parentIs(alias, names, groups) })
}

func (t *translator) parentIs(alias string, names []types.EntityType, groups []value) string {
	var matches []string
	for _, group := range groups {
		if at := slices.Index(names, group.entity); at >= 0 {
			parent := value{kind: schema.Reference, entity: group.entity, column: sqldialect.TextExpr(alias + ".pid")}
			if t.d == sqldialect.Postgres {
				parent.column.Column.Collation = `"C"`
			}
			same := t.hasID(parent, group.text())
			if group.literal == nil {
				same = parent.column.SQL + " = " + t.d.Bytes(group.column)
			}
			matches = append(matches, and(fmt.Sprintf("%s.pt = %d", alias, at), same))
		}
	}
	return or(matches...)
}

// edges returns a query for each child and parent among the types: ct and pt index the names, and cid and pid are ids.
// Its aliases are its own, since it reads no other row.
func (t *translator) edges(names []types.EntityType) string {
	const row, other = "shingle_child", "shingle_parent"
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
			id, from := entity.ID.At(t.d, row), entity.Rows.SQL+" "+row
			var parent sqldialect.Expr
			switch link := source.Link; {
			case link != nil:
				parent = link.Value.At(t.d, other)
				from += fmt.Sprintf(" JOIN %s %s ON %s", link.Rows.SQL, other, t.equalIDs(link.From.At(t.d, other), id))
			case source.Column.Array:
				parent = element(source.Column, other)
				from += fmt.Sprintf(", unnest(%s) %s", source.Column.At(t.d, row).SQL, other)
			default:
				parent = source.Column.At(t.d, row)
			}
			where := and(parent.NotNull(), t.scalar(parent, source.Type, func(value) string { return Always }))
			selects = append(selects, fmt.Sprintf("SELECT %d AS ct, %s AS cid, %d AS pt, %s AS pid FROM %s WHERE %s",
				i, t.d.Bytes(id), slices.Index(names, source.Type.Entity), t.d.Bytes(parent), from, where))
		}
	}
	return strings.Join(selects, " UNION ALL ")
}
