package sqlplan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// walk writes the recursive query for the ancestors of the row t. If that row has no parents, the query may return no rows.
//
// Postgres sets up every node of its plan on each run, which costs about as much as a lookup. So needless branches and filters are left out.
func (w *nestedWriter) walk(o *walk, t string) string {
	idType := walkIDType{sqldialect.PostgresKey(&sqldialect.Column{Class: o.idClass()})}
	reached := sqldialect.Expr{SQL: walkName + ".parent", Column: idType.Column}
	var seeds, steps []string
	for i, e := range o.edges {
		if e.child == o.types[0] {
			parent, from := w.parentsBy(e, t)
			if from != "" {
				from = " FROM " + from
			}
			seeds = append(seeds, fmt.Sprintf("SELECT %s, %d, %s%s", idType.from(at(e.child.ID, t).SQL), i, idType.from(parent), from))
		}
		if e.child != nil && slices.ContainsFunc(o.edges[1:], e.follows) {
			child := w.alias()
			parent, from := w.parentsBy(e, child)
			if from != "" {
				from = " LEFT JOIN LATERAL " + from + " ON true"
			}
			where := holds(e.child.ID, child, reached)
			if slices.ContainsFunc(o.edges[1:], func(earlier edge) bool { return !e.follows(earlier) }) {
				where = o.leadsTo(e.child) + " AND " + where
			}
			steps = append(steps, fmt.Sprintf("SELECT %d, %s FROM %s %s%s WHERE %s", i, idType.from(parent), w.from(e.child.Rows), child, from, where))
		}
	}
	rows := strings.Join(seeds, "\nUNION ALL ")
	if len(steps) > 0 {
		where := reached.SQL + " IS NOT NULL"
		if slices.ContainsFunc(o.edges[1:], o.leaves) {
			where += " AND " + o.leadsTo(o.types...)
		}
		rows += fmt.Sprintf(`
UNION SELECT %[1]s.parent, coalesce(step.edge, -1 - %[1]s.edge), step.parent FROM %[1]s LEFT JOIN LATERAL (
%[2]s OFFSET 0) step (edge, parent) ON true WHERE %[3]s`, walkName, strings.Join(steps, "\nUNION ALL "), where)
	}
	return fmt.Sprintf("ARRAY(WITH RECURSIVE %[1]s (id, edge, parent) AS (%[2]s)\nSELECT ROW(%[3]s, edge, %[4]s) FROM %[1]s)",
		walkName, rows, idType.id("id"), idType.id("parent"))
}

// walkIDType is the one SQL type in which a walk holds the ids of all its tables.
type walkIDType struct{ *sqldialect.Column }

func (c walkIDType) from(sql string) string {
	if c.Class == sqldialect.Text {
		return sql + `::text COLLATE "C"`
	}
	return sql + "::" + c.Type
}

func (c walkIDType) id(sql string) string {
	return idOf(sqldialect.Postgres, sqldialect.Expr{SQL: sql, Column: c.Column})
}

// parentsBy returns the parent that an edge gives the row t and, if there may be several, the rows that it is a column of.
func (w *nestedWriter) parentsBy(e edge, t string) (parent, from string) {
	switch l := w.alias(); {
	case e.source == nil:
		return "NULL", ""
	case e.single():
		return at(e.source.Column, t).SQL, ""
	case e.source.Column != nil:
		return l + ".id", fmt.Sprintf("unnest(%s) %s (id)", at(e.source.Column, t).SQL, l)
	default:
		link := e.source.Link
		return l + ".id", fmt.Sprintf("(SELECT %s FROM %s %s WHERE %s OFFSET 0) %[3]s (id)",
			at(link.Value, l).SQL, w.from(link.Rows), l, holds(link.From, l, at(e.child.ID, t)))
	}
}
