package sqlplan

import (
	"context"
	"math/bits"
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
	if err := s.readTimers(ctx, n, tasks); err != nil {
		return err
	}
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
