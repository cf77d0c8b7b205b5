package sqlplan

import (
	"context"

	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// stepwiseReader runs plans on MySQL and SQLite. The tasks of a batch share a statement for each table.
type stepwiseReader struct {
	dialect   sqldialect.Dialect
	reader    sqldb.Reader
	assembler *assembler
	used      []sqlmap.Rows // what the answers rest on
	// sharesStatements lets one statement read several tables, to save round trips. It is off for a batch, whose mixture of plans seldom comes twice.
	sharesStatements bool
}

// taskGroup is the tasks of one plan.
type taskGroup struct {
	*node
	tasks []task
	// entities reads each task's own row. The cells for its links are filled in from other tables.
	entities *tableRead
}

// stage is some reads that do not depend on each other.
type stage struct {
	reads []*tableRead
	// fills put what the reads found into the entities' rows.
	fills []func()
}

// runStepwise answers the tasks, then confirms the tables that it read and those whose id columns ruled some ids out.
func (p *Planner) runStepwise(ctx context.Context, reader sqldb.Reader, tasks []task, ruledOut []*sqlmap.Entity, a *assembler) error {
	s := &stepwiseReader{dialect: p.mapping.Dialect, reader: reader, assembler: a}
	s.sharesStatements = s.dialect == sqldialect.MySQL && likeOneRequest(tasks)
	for _, entity := range ruledOut {
		s.used = append(s.used, entity.Rows)
	}
	var groups []*taskGroup
	for _, tasks := range byPlan(tasks) {
		g := &taskGroup{node: tasks[0].plan.root, tasks: tasks}
		if err := s.readTimers(ctx, g.node, tasks); err != nil {
			return err
		}
		groups = append(groups, g)
	}
	for _, add := range []func(*stage, *taskGroup){s.addRowsAndLinks, s.addProbesOfLongLinks} {
		var next stage
		for _, g := range groups {
			add(&next, g)
		}
		if err := s.run(ctx, next.reads); err != nil {
			return err
		}
		for _, fill := range next.fills {
			fill()
		}
	}
	for _, g := range groups {
		if err := s.answer(ctx, g); err != nil {
			return err
		}
	}
	return sqlcatalog.Confirm(ctx, reader, p.mapping, s.used)
}

func (s *stepwiseReader) addRowsAndLinks(next *stage, g *taskGroup) {
	g.entities = &tableRead{table: g.entity.Rows, row: g.row, count: len(g.tasks), where: func(i int, args *sqldialect.Args) string {
		return s.is(g.entity.ID, string(g.tasks[i].UID.ID), args)
	}}
	next.reads = append(next.reads, g.entities)
	for cell, o := range g.row {
		switch o := o.(type) {
		case *linkOutput:
			s.addLink(next, g, o, cell)
		case *probeOutput:
			if o.after == unread {
				s.addProbe(next, g, o, cell, func(int) bool { return true })
			}
		}
	}
}

// addProbesOfLongLinks probes the links that had too many rows to be read whole.
func (s *stepwiseReader) addProbesOfLongLinks(next *stage, g *taskGroup) {
	for cell, o := range g.row {
		if o, probes := o.(*probeOutput); probes && o.after != unread {
			s.addProbe(next, g, o, cell, func(i int) bool {
				rows := g.entities.found[i]
				return len(rows) > 0 && !g.hasWholeLink(o.after, rows[0].Items)
			})
		}
	}
}

func (s *stepwiseReader) addLink(next *stage, g *taskGroup, o *linkOutput, cell int) {
	read := &tableRead{table: o.link.Rows, row: o.row, count: len(g.tasks), where: func(i int, args *sqldialect.Args) string {
		return s.pointsAt(o.link, g.tasks[i], args) + o.limitSQL()
	}}
	next.reads, next.fills = append(next.reads, read), append(next.fills, func() {
		for i, rows := range read.found {
			g.appendTo(i, cell, rows...)
		}
	})
}

func (s *stepwiseReader) addProbe(next *stage, g *taskGroup, o *probeOutput, cell int, needed func(task int) bool) {
	var owners []int
	var keys []string
	for i, t := range g.tasks {
		if needed(i) {
			for _, key := range o.keys(t.Parts) {
				owners, keys = append(owners, i), append(keys, key)
			}
		}
	}
	read := &tableRead{table: o.link.Rows, row: o.row, count: len(keys), where: func(i int, args *sqldialect.Args) string {
		return s.pointsAt(o.link, g.tasks[owners[i]], args) + " AND " + s.is(o.by, keys[i], args)
	}}
	next.reads, next.fills = append(next.reads, read), append(next.fills, func() {
		for i, rows := range read.found {
			pair := []sqldb.Cell{{Kind: sqldb.Text, Text: keys[i]}, {Kind: sqldb.List, Items: rows}}
			g.appendTo(owners[i], cell, sqldb.Cell{Kind: sqldb.List, Items: pair})
		}
	})
}

// appendTo adds items to a list in each row of a task's entity. An absent entity has no row.
func (g *taskGroup) appendTo(task, cell int, items ...sqldb.Cell) {
	for _, row := range g.entities.found[task] {
		row.Items[cell] = sqldb.Cell{Kind: sqldb.List, Items: append(row.Items[cell].Items, items...)}
	}
}

// answer reads the ancestors of the entities that exist, and hands all to the assembler.
func (s *stepwiseReader) answer(ctx context.Context, g *taskGroup) error {
	for _, o := range g.row {
		if o, walks := o.(*walk); walks {
			if err := s.walk(ctx, o, g.existing()); err != nil {
				return err
			}
		}
	}
	for i, t := range g.tasks {
		s.assembler.answer(t, g.entities.found[i])
	}
	return nil
}

func (g *taskGroup) existing() (tasks []task) {
	for i, t := range g.tasks {
		if len(g.entities.found[i]) > 0 {
			tasks = append(tasks, t)
		}
	}
	return tasks
}

func (s *stepwiseReader) is(column *sqldialect.Column, id string, args *sqldialect.Args) string {
	return s.dialect.Is(column.At(s.dialect, "t"), id, args)
}

func (s *stepwiseReader) pointsAt(link *sqlmap.Link, t task, args *sqldialect.Args) string {
	return s.is(link.From, string(t.UID.ID), args) + notNullConditions(s.dialect, link, "t")
}
