package sqlplan

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// walk writes the recursive query for the ancestors of the row t. If that row has no parents, the query may return no rows.
//
// Postgres sets up every node of its plan on each run, which costs about as much as a lookup. So needless branches and filters are left out.
func (w *nestedWriter) walk(o *walk, t string) string {
	idType := o.idType
	reached := idType.at(walkName + ".parent")
	var seeds, steps []string
	for i, e := range o.edges {
		if e.child == o.types[0] {
			parent, from := w.parentsBy(e, t)
			if from != "" {
				from = " FROM " + from
			}
			seeds = append(seeds, fmt.Sprintf("SELECT %s, %d, %s%s", idType.from(at(e.child.ID, t)), i, idType.from(parent), from))
		}
		if o.readsAhead && e.child != nil && slices.ContainsFunc(o.edges[1:], e.follows) {
			steps = append(steps, w.step(o, i, idType))
		}
	}
	rows := strings.Join(seeds, "\nUNION ALL ")
	if len(steps) > 0 {
		where := reached.NotNull()
		if slices.ContainsFunc(o.edges[1:], o.leaves) {
			where += " AND " + o.leadsTo(o.types...)
		}
		rows += fmt.Sprintf(`
UNION SELECT %[4]s, coalesce(step.edge, -1 - %[1]s.edge), %[5]s FROM %[1]s LEFT JOIN LATERAL (
%[2]s OFFSET 0) step (edge, %[6]s) ON true WHERE %[3]s`, walkName, strings.Join(steps, "\nUNION ALL "), where,
			idType.names(walkName+".parent"), idType.names("step.parent"), idType.names("parent"))
	}
	results := []string{fmt.Sprintf("SELECT ROW(%s, edge, %s) FROM %s", idType.cells("id"), idType.cells("parent"), walkName)}
	for i, timer := range o.timers {
		id := idType.at("shingle_ids.id")
		results = append(results, fmt.Sprintf("SELECT ROW(%s, %d, %s) FROM %s",
			idType.cells("id"), len(o.edges)+i, timer.sqlFor(sqldialect.Postgres, id), o.timerRows(timer, idType.names("id"))))
	}
	return fmt.Sprintf("ARRAY(WITH RECURSIVE %s (%s, edge, %s) AS (%s)\n%s)", walkName, idType.names("id"), idType.names("parent"), rows, strings.Join(results, "\nUNION ALL "))
}

// joinKeys rewrites rows that have a cell for each part of an id as (id, edge, parent). That costs far less here than in Postgres.
func (w *walk) joinKeys(rows []sqldb.Cell) {
	width := len(w.idType)
	for i := 0; width > 1 && i < len(rows); i++ {
		row := rows[i].Items
		id, edge, parent := joinedKey(row[:width]), row[width], row[width+1] // A timer's result is one cell.
		if len(row) > width+2 {
			parent = joinedKey(row[width+1:])
		}
		row[0], row[1], row[2], rows[i].Items = id, edge, parent, row[:3]
	}
}

func joinedKey(cells []sqldb.Cell) sqldb.Cell {
	parts := make([]string, 0, 4)
	for i := range cells {
		if cells[i].Kind == sqldb.Null {
			return sqldb.Cell{}
		}
		parts = append(parts, cells[i].ID())
	}
	return sqldb.Cell{Kind: sqldb.Text, Text: sqldialect.JoinID(parts...)}
}

// step writes the query that goes on from a reached parent by one edge.
func (w *nestedWriter) step(o *walk, number int, idType walkIDType) string {
	e, child := o.edges[number], w.alias()
	parent, from := w.parentsBy(e, child)
	if from != "" {
		from = " LEFT JOIN LATERAL " + from + " ON true"
	}
	where := holds(e.child.ID, child, idType.at(walkName+".parent"))
	if slices.ContainsFunc(o.edges[1:], func(earlier edge) bool { return !e.follows(earlier) }) {
		where = o.leadsTo(e.child) + " AND " + where
	}
	return fmt.Sprintf("SELECT %d, %s FROM %s %s%s WHERE %s", number, idType.from(parent), w.from(e.child.Rows), child, from, where)
}

// walkIDType is the SQL types in which a walk holds the ids of all its tables. There are several if all ids are keys of that many columns.
type walkIDType []*sqldialect.Column

// commonIDType keeps each part of an id as an integer or uuid if it is that in every table, and otherwise as text.
func (w *walk) commonIDType() walkIDType {
	asText := sqldialect.PostgresKey(&sqldialect.Column{})
	var idType walkIDType
	for _, part := range w.types[0].ID.Leaves() {
		idType = append(idType, sqldialect.PostgresKey(part))
	}
	for _, e := range w.edges[1:] {
		if e.source == nil {
			continue
		}
		column, _ := e.source.Stored()
		if len(column.Leaves()) != len(idType) || e.wholeArray {
			return walkIDType{asText}
		}
		for i, part := range column.Leaves() {
			if part.Class != idType[i].Class {
				idType[i] = asText
			}
		}
	}
	return idType
}

// name returns the name of the walk's column for one part of an id.
func (c walkIDType) name(prefix string, part int) string {
	if len(c) == 1 {
		return prefix
	}
	return prefix + strconv.Itoa(part+1)
}

func (c walkIDType) names(prefix string) string {
	names := make([]string, len(c))
	for i := range c {
		names[i] = c.name(prefix, i)
	}
	return strings.Join(names, ", ")
}

// cells writes a cell of the result for each part of an id. See walk.joinKeys.
func (c walkIDType) cells(prefix string) string {
	var cells []string
	for _, part := range c.at(prefix).Leaves() {
		cells = append(cells, nestedID(part))
	}
	return strings.Join(cells, ", ")
}

// at returns the id in the walk's columns whose names start with the prefix.
func (c walkIDType) at(prefix string) sqldialect.Expr {
	parts := make([]sqldialect.Expr, len(c))
	for i, column := range c {
		parts[i] = sqldialect.Expr{SQL: c.name(prefix, i), Column: column}
	}
	return sqldialect.KeyExpr(sqldialect.Postgres, parts...)
}

// from converts an id to the values of the walk's columns.
func (c walkIDType) from(id sqldialect.Expr) string {
	values := make([]string, len(c))
	for i, column := range c {
		if values[i] = id.SQL; len(id.Parts) == len(c) {
			values[i] = id.Parts[i].SQL
		}
		if values[i] += "::" + column.Type; column.Class == sqldialect.Text {
			values[i] += ` COLLATE "C"`
		}
	}
	return strings.Join(values, ", ")
}

// parentsBy returns the parent that an edge gives the row t and, if there may be several, the rows that it is a column of.
func (w *nestedWriter) parentsBy(e edge, t string) (parent sqldialect.Expr, from string) {
	switch l := w.alias(); {
	case e.source == nil:
		return sqldialect.Expr{SQL: "NULL"}, ""
	case e.single():
		return at(e.source.Column, t), ""
	case e.source.Column != nil:
		return sqldialect.Expr{SQL: l + ".id"}, fmt.Sprintf("unnest(%s) %s (id)", at(e.source.Column, t).SQL, l)
	default:
		link := e.source.Link
		return at(link.Value, l), fmt.Sprintf("(SELECT %s FROM %s %s WHERE %s OFFSET 0) %[3]s",
			selectList(link.Value, l), w.from(link.Rows), l, holds(link.From, l, at(e.child.ID, t)))
	}
}
