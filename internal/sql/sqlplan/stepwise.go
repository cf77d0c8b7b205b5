package sqlplan

import (
	"context"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// lookupsPerStatement is a power of two. A smaller batch is padded to the next power of two, so that a few prepared statements serve all sizes.
const lookupsPerStatement = 32

// stepwiseReader runs plans on MySQL and SQLite: one statement for each table, shared by the tasks of a batch.
type stepwiseReader struct {
	dialect   sqldialect.Dialect
	reader    sqldb.Reader
	assembler *assembler
	used      []sqlmap.Rows // what the answers rest on
}

// foundTask is a task whose entity exists. The cells for its links are filled in as those tables are read.
type foundTask struct {
	task
	rows []sqldb.Cell
}

func (p *foundTask) fill(cell int, items []sqldb.Cell) {
	for _, row := range p.rows {
		row.Items[cell] = sqldb.Cell{Kind: sqldb.List, Items: items}
	}
}

// runStepwise answers the tasks, then confirms the tables that it read and those whose id columns ruled some ids out.
func (p *Planner) runStepwise(ctx context.Context, reader sqldb.Reader, tasks []task, ruledOut []*sqlmap.Entity, a *assembler) error {
	s := &stepwiseReader{dialect: p.mapping.Dialect, reader: reader, assembler: a}
	for _, entity := range ruledOut {
		s.used = append(s.used, entity.Rows)
	}
	for _, group := range byPlan(tasks) {
		if err := s.runPlan(ctx, group[0].plan.root, group); err != nil {
			return err
		}
	}
	return sqlcatalog.Confirm(ctx, reader, p.mapping, s.used)
}

func (s *stepwiseReader) runPlan(ctx context.Context, n *node, tasks []task) error {
	rows, err := s.lookUp(ctx, n.entity.Rows, n.row, len(tasks), func(i int, args *sqldialect.Args) string {
		return s.is(n.entity.ID, string(tasks[i].UID.ID), args)
	})
	if err != nil {
		return err
	}
	var found []foundTask
	for i, t := range tasks {
		if len(rows[i]) > 0 {
			found = append(found, foundTask{t, rows[i]})
		}
	}
	for cell, o := range n.row {
		switch o := o.(type) {
		case *linkOutput:
			err = s.link(ctx, o, cell, found)
		case *probeOutput:
			err = s.probe(ctx, n, o, cell, found)
		case *walk:
			err = s.walk(ctx, o, found)
		}
		if err != nil {
			return err
		}
	}
	for i, t := range tasks {
		s.assembler.answer(t, rows[i])
	}
	return nil
}

func (s *stepwiseReader) is(column *sqldialect.Column, id string, args *sqldialect.Args) string {
	return s.dialect.Is(column.At(s.dialect, "t"), id, args)
}

func (s *stepwiseReader) pointsAt(link *sqlmap.Link, t task, args *sqldialect.Args) string {
	return s.is(link.From, string(t.UID.ID), args) + notNullConditions(s.dialect, link, "t")
}

func (s *stepwiseReader) link(ctx context.Context, o *linkOutput, cell int, found []foundTask) error {
	rows, err := s.lookUp(ctx, o.link.Rows, o.row, len(found), func(i int, args *sqldialect.Args) string {
		return s.pointsAt(o.link, found[i].task, args) + o.limitSQL()
	})
	for i := range rows {
		found[i].fill(cell, rows[i])
	}
	return err
}

func (s *stepwiseReader) probe(ctx context.Context, n *node, o *probeOutput, cell int, found []foundTask) error {
	var owners []*foundTask
	var keys []string
	for i := range found {
		if o.after == unread || !n.hasWholeLink(o.after, found[i].rows[0].Items) {
			for _, key := range o.keys(found[i].Parts) {
				owners, keys = append(owners, &found[i]), append(keys, key)
			}
		}
	}
	rows, err := s.lookUp(ctx, o.link.Rows, o.row, len(keys), func(i int, args *sqldialect.Args) string {
		return s.pointsAt(o.link, owners[i].task, args) + " AND " + s.is(o.by, keys[i], args)
	})
	for i := range rows {
		pair := sqldb.Cell{Kind: sqldb.List, Items: []sqldb.Cell{{Kind: sqldb.Text, Text: keys[i]}, {Kind: sqldb.List, Items: rows[i]}}}
		owners[i].fill(cell, append(owners[i].rows[0].Items[cell].Items, pair))
	}
	return err
}

// lookUp returns the rows of a table, which goes by the name t, for each of count conditions.
func (s *stepwiseReader) lookUp(
	ctx context.Context, table sqlmap.Rows, row selection, count int, where func(i int, args *sqldialect.Args) string,
) ([][]sqldb.Cell, error) {
	s.used = append(s.used, table)
	outputs := make([]string, len(row))
	for i, o := range row {
		outputs[i] = ", NULL"
		if column, plain := o.(columnOutput); plain {
			outputs[i] = ", " + column.sql(s.dialect, "t")
		}
	}
	selected := strings.Join(outputs, "")
	opening := "(SELECT "
	if s.dialect == sqldialect.SQLite {
		opening = "SELECT * FROM (SELECT "
	}
	found := make([][]sqldb.Cell, count)
	for first := 0; first < count; first += lookupsPerStatement {
		args := &sqldialect.Args{Dialect: s.dialect}
		size := min(count-first, lookupsPerStatement)
		branches := padded(size, func(place, i int) string {
			return opening + strconv.Itoa(place) + selected + " FROM " + table.SQL + " t WHERE " + where(first+i, args) + ")"
		})
		rows, err := sqldb.Query(ctx, s.reader, strings.Join(branches, " UNION ALL "), args.Values...)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			if place := int(row[0].Int); place < size {
				found[first+place] = append(found[first+place], sqldb.Cell{Kind: sqldb.List, Items: row[1:]})
			}
		}
	}
	return found, nil
}

// padded writes size items, then repeats the last up to a power of two.
func padded(size int, write func(place, item int) string) []string {
	written := make([]string, 1<<bits.Len(uint(size-1)))
	for place := range written {
		written[place] = write(place, min(place, size-1))
	}
	return written
}

func (s *stepwiseReader) walk(ctx context.Context, o *walk, found []foundTask) error {
	for chunk := range slices.Chunk(found, lookupsPerStatement) {
		args := &sqldialect.Args{Dialect: s.dialect}
		starts := padded(len(chunk), func(_, i int) string { return s.is(o.types[0].ID, string(chunk[i].UID.ID), args) })
		rows, err := sqldb.Query(ctx, s.reader, s.walkSQL(o, starts), args.Values...)
		if err != nil {
			return err
		}
		cells := make([]sqldb.Cell, len(rows))
		for i, row := range rows {
			cells[i].Items = row
		}
		s.assembler.addParentages(o.parentages(cells))
	}
	return nil
}

func (s *stepwiseReader) walkSQL(o *walk, starts []string) string {
	d, start := s.dialect, o.types[0]
	seed := func(rows sqlmap.Rows, column *sqldialect.Column, where string) string {
		return fmt.Sprintf("SELECT %s, 0, %[1]s FROM %s t WHERE %s", d.Bytes(column.At(d, "t")), rows.SQL, where)
	}
	var seeds, steps []string
	for _, where := range starts { // Joined by OR, they would make SQLite scan the table.
		seeds = append(seeds, seed(start.Rows, start.ID, where))
	}
	reached := sqldialect.Expr{SQL: walkName + ".parent", Column: &sqldialect.Column{}}
	for i, e := range o.edges[1:] {
		parent, join := "NULL", ""
		s.used = append(s.used, e.child.Rows)
		if e.source != nil {
			column, _ := e.source.Stored()
			rows, alias := e.child.Rows, "t"
			if link := e.source.Link; link != nil {
				rows, alias, s.used = link.Rows, "l", append(s.used, link.Rows)
				join = fmt.Sprintf(" LEFT JOIN %s l ON %s", rows.SQL, d.Equal(link.From.At(d, "l"), e.child.ID.At(d, "t")))
			}
			parent = d.Bytes(column.At(d, alias))
			if d == sqldialect.MySQL { // It takes the width of a column from the seeds alone.
				seeds = append(seeds, seed(rows, column, sqldialect.Never))
			}
		}
		id := e.child.ID.At(d, "t")
		steps = append(steps, fmt.Sprintf(
			"SELECT %[1]s.parent, CASE WHEN %[2]s IS NULL THEN -1 - %[1]s.edge ELSE %[3]d END, %[4]s"+
				" FROM %[1]s LEFT JOIN %[5]s t ON %[6]s%[7]s WHERE %[1]s.parent IS NOT NULL AND %[8]s",
			walkName, id.SQL, i+1, parent, e.child.Rows.SQL, d.Equal(id, reached), join, o.leadsTo(e.child)))
	}
	return fmt.Sprintf("WITH RECURSIVE %s (id, edge, parent) AS (%s) SELECT id, edge, parent FROM %[1]s",
		walkName, strings.Join(append(seeds, steps...), " UNION "))
}
