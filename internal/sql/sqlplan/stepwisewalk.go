package sqlplan

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

func (s *stepwiseReader) walk(ctx context.Context, o *walk, found []task) error {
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
		s.assembler.parentages.addWalk(o, cells, s.assembler.noteWait)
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
	sql := fmt.Sprintf("WITH RECURSIVE %s (id, edge, parent) AS (%s) SELECT id, edge, parent FROM %[1]s",
		walkName, strings.Join(append(seeds, steps...), " UNION "))
	selects := []string{sql}
	for i, t := range o.timers {
		wait := t.sqlFor(d, sqldialect.Expr{SQL: "shingle_ids.id", Column: &sqldialect.Column{}})
		selects = append(selects, fmt.Sprintf("SELECT id, %d, %s FROM %s", len(o.edges)+i, wait, o.timerRows(t, "id")))
	}
	sql = strings.Join(selects, " UNION ALL ")
	if o.timers != nil { // SQLite reads its clock anew for each row that it returns, unless it has to sort them first.
		sql += " ORDER BY 2"
	}
	return sql
}
