package sqlplan

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// nestedWriter writes a plan as one Postgres expression, in which a list is an array and a row is a record.
//
// Every table is read in a subquery of its own, by one key. That leaves Postgres no join to turn into a scan,
// so its generic plan is a tree of index lookups whatever the statistics say.
type nestedWriter struct {
	batch   bool // parameters are columns of `need`
	task    int
	params  []param
	aliases int
	used    []sqlmap.Rows
}

// from notes that the statement reads the rows, and returns their SQL.
func (w *nestedWriter) from(rows sqlmap.Rows) string {
	w.used = append(w.used, rows)
	return rows.SQL
}

// guard returns the clause that leaves the statement with no row if a migration has outdated the cells.
func (w *nestedWriter) guard(cells string) string {
	return "\nWHERE " + sqlcatalog.Guard(w.used, func(column *sqldialect.Column) bool { return strings.Contains(cells, at(column, "").SQL) })
}

func (w *nestedWriter) alias() string {
	w.aliases++
	return "t" + strconv.Itoa(w.aliases)
}

func (w *nestedWriter) param(as string, text func(task) string) string {
	w.params = append(w.params, param{w.task, text})
	if w.batch {
		return fmt.Sprintf("need.p%d::%s", len(w.params), as)
	}
	return fmt.Sprintf("$%d::%s", len(w.params), as)
}

func at(column *sqldialect.Column, alias string) sqldialect.Expr {
	return column.At(sqldialect.Postgres, alias)
}

func holds(column *sqldialect.Column, alias string, id sqldialect.Expr) string {
	return sqldialect.Postgres.Equal(at(column, alias), id)
}

// selectList names each column that a column, or a key of several, is made of.
func selectList(column *sqldialect.Column, alias string) string {
	var names []string
	for _, leaf := range at(column, alias).Leaves() {
		if !slices.Contains(names, leaf.SQL) {
			names = append(names, leaf.SQL)
		}
	}
	return strings.Join(names, ", ")
}

// partOf returns what one of a column's leaves holds of an id. The column can hold that id.
func partOf(column *sqldialect.Column, id string, leaf int) string {
	if column.Parts == nil {
		return id
	}
	parts, _ := sqldialect.SplitID(id, len(column.Parts))
	return parts[leaf]
}

func (w *nestedWriter) root(n *node) string {
	var parts []sqldialect.Expr
	for i, leaf := range n.entity.ID.Leaves() {
		key := sqldialect.PostgresKey(leaf)
		parts = append(parts, sqldialect.Expr{SQL: w.param(key.Type, func(t task) string { return partOf(n.entity.ID, string(t.UID.ID), i) }), Column: key})
	}
	return w.node(n, sqldialect.KeyExpr(sqldialect.Postgres, parts...))
}

func (w *nestedWriter) node(n *node, id sqldialect.Expr) string {
	t := w.alias()
	rows := fmt.Sprintf("ARRAY(SELECT %s\nFROM %s %s WHERE %s)", w.row(n.row, t, at(n.entity.ID, t)), w.from(n.entity.Rows), t, holds(n.entity.ID, t, id))
	if !n.withWaits {
		return rows
	}
	for _, timer := range n.timers {
		rows += ",\n" + timer.sqlFor(sqldialect.Postgres, id)
	}
	return "ROW(" + rows + ")"
}

// givenIDs returns a table of ids from the task, for comparing with the column, and the id in a row of it.
func (w *nestedWriter) givenIDs(column *sqldialect.Column, ids func(root *facts.Parts) []string) (from string, id sqldialect.Expr) {
	k := w.alias()
	var arrays, names []string
	var parts []sqldialect.Expr
	for i, leaf := range column.Leaves() {
		given := sqldialect.PostgresKey(leaf)
		arrays = append(arrays, w.param(given.Type+"[]", func(t task) string {
			texts := ids(t.Parts)
			for j, id := range texts {
				texts[j] = partOf(column, id, i)
			}
			return arrayLiteral(texts)
		}))
		names = append(names, "id"+strconv.Itoa(i+1))
		parts = append(parts, sqldialect.Expr{SQL: k + "." + names[i], Column: given})
	}
	return fmt.Sprintf("unnest(%s) %s (%s)", strings.Join(arrays, ", "), k, strings.Join(names, ", ")), sqldialect.KeyExpr(sqldialect.Postgres, parts...)
}

// row writes the outputs of the table t. The entity that it belongs to has the given id.
func (w *nestedWriter) row(outputs selection, t string, id sqldialect.Expr) string {
	cells := make([]string, len(outputs))
	for i, o := range outputs {
		switch o := o.(type) {
		case columnOutput:
			cells[i] = o.sql(sqldialect.Postgres, t)
		case *linkOutput:
			cells[i] = w.link(o, id)
		case *probeOutput:
			cells[i] = w.probe(o, id)
		case *referenceOutput:
			cells[i] = w.reference(o, t)
		case *walk:
			cells[i] = w.walk(o, t)
		}
	}
	return "ROW(" + strings.Join(cells, ", ") + ")"
}

func (o columnOutput) sql(d sqldialect.Dialect, alias string) string {
	switch e := o.column.At(d, alias); o.form {
	case asPresence:
		return "(" + e.NotNull() + ")"
	case asID:
		return idOf(d, e)
	default:
		return d.Value(e)
	}
}

// idOf gives a cell whose ID is the id in e.
func idOf(d sqldialect.Dialect, e sqldialect.Expr) string {
	if d == sqldialect.Postgres && e.Column.Class == sqldialect.Int {
		return d.Value(e)
	}
	return d.Text(e)
}

func nestedID(e sqldialect.Expr) string { return idOf(sqldialect.Postgres, e) }

// notNullConditions returns " AND ..." for each column of a link that must not be NULL for the row to count.
func notNullConditions(d sqldialect.Dialect, link *sqlmap.Link, alias string) string {
	var condition strings.Builder
	for _, column := range []*sqldialect.Column{link.Key, link.Value} {
		if column != nil {
			condition.WriteString(" AND " + column.At(d, alias).NotNull())
		}
	}
	return condition.String()
}

func (o *linkOutput) limitSQL() string {
	if o.limit == 0 {
		return ""
	}
	return " LIMIT " + strconv.Itoa(o.limit)
}

func (w *nestedWriter) linkRows(link *sqlmap.Link, row selection, t string, id sqldialect.Expr, rest string) string {
	return fmt.Sprintf("ARRAY(SELECT %s\nFROM %s %s WHERE %s%s%s)",
		w.row(row, t, id), w.from(link.Rows), t, holds(link.From, t, id), notNullConditions(sqldialect.Postgres, link, t), rest)
}

func (w *nestedWriter) link(o *linkOutput, id sqldialect.Expr) string {
	return w.linkRows(o.link, o.row, w.alias(), id, o.limitSQL())
}

func (w *nestedWriter) probe(o *probeOutput, id sqldialect.Expr) string {
	start := o.by
	if o.route != nil {
		start = o.route[0].entity.ID
	}
	from, key := w.givenIDs(start, o.keys)
	for _, h := range o.route {
		var join string
		join, key = w.hop(h, key)
		from += join
	}
	t := w.alias()
	rows := w.linkRows(o.link, o.row, t, id, " AND "+holds(o.by, t, key))
	return fmt.Sprintf("ARRAY(SELECT ROW(%s, %s)\nFROM %s)", nestedID(key), rows, from)
}

// hop joins the values of one attribute of the entity with the given id.
func (w *nestedWriter) hop(h hop, id sqldialect.Expr) (join string, value sqldialect.Expr) {
	rows, key := h.entity.Rows, h.entity.ID
	if link := h.value.Link; link != nil {
		rows, key = link.Rows, link.From
	}
	column, _ := h.value.Stored()
	t, joined := w.alias(), w.alias()
	selected, value := selectList(column, t), at(column, joined)
	if column.Array {
		selected, value = "unnest("+selected+") AS id", sqldialect.Expr{SQL: joined + ".id", Column: column.Member()}
	}
	return fmt.Sprintf(", LATERAL (SELECT %s FROM %s %s WHERE %s LIMIT %d) %s", selected, w.from(rows), t, holds(key, t, id), maxSetInsteadOfTrip, joined), value
}

func (w *nestedWriter) reference(o *referenceOutput, t string) string {
	pair := func(id sqldialect.Expr) string {
		return fmt.Sprintf("ROW(%s, %s)", nestedID(id), w.node(o.target, id))
	}
	if o.jsonPath == "" {
		return pair(at(o.column, t))
	}
	j := w.alias()
	path := w.param("jsonpath", func(task) string { return o.jsonPath })
	id := sqldialect.TextExpr(fmt.Sprintf("coalesce(%s.v #>> '{__entity,id}', %[1]s.v ->> 'id', %[1]s.v #>> '{}')", j))
	return fmt.Sprintf("ARRAY(SELECT %s\nFROM jsonb_path_query(%s, %s) %s (v))", pair(id), at(o.column, t).SQL, path, j)
}
