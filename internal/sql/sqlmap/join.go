package sqlmap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Join is a table that is joined to earlier ones.
type Join struct {
	Table *sqldialect.Table
	On    []JoinedPair
}

// JoinedPair is a column of a joined table, and the one of an earlier table that it equals.
type JoinedPair struct {
	Column        *sqldialect.Column
	Earlier       *sqldialect.Table
	EarlierColumn *sqldialect.Column
}

// withBorrowing marks each `where` that the database refuses on its own table, and that another table's columns may complete.
func (s Scans) withBorrowing(catalog *sqldialect.Catalog) Scans {
	columnsOf := func(scan int) (names []string) {
		if table := catalog.Tables[s[scan].Table]; table != nil {
			for _, column := range table.Columns {
				names = append(names, column.Name)
			}
		}
		return names
	}
	marked := slices.Clone(s)
	for i := range s {
		marked[i].borrows = catalog.Refused[s.filter(i)] != "" && s.MayBorrow(i, columnsOf)
	}
	return marked
}

// join writes the tables as they stand after FROM, and has the database try each step.
func (s *selection) join(reading Reading) {
	written := reading.texts()
	s.from = s.filtered(0, written)
	for i := 1; i < len(s.scans); i++ {
		scan, join := s.scans[i], Join{Table: s.tables[i]}
		var equalities []string
		for _, match := range scan.Matches {
			own, earlier := s.stored(i, match.Column, scan.Line, &s.problem), s.stored(match.Earlier, match.EarlierColumn, scan.Line, &s.problem)
			equalities = append(equalities, own.SQL+" = "+earlier.SQL)
			join.On = append(join.On, JoinedPair{own.Column, s.tables[match.Earlier], earlier.Column})
		}
		s.from, s.joins = s.from+" JOIN "+s.filtered(i, written)+" ON "+strings.Join(equalities, " AND "), append(s.joins, join)
		s.try("1", scan.Line, fmt.Sprintf("the join of `%s`", scan.Table))
	}
	for i, scan := range s.scans {
		if s.scans.ReadsOthers(i) {
			s.conditions = append(s.conditions, Enclose(scan.Where))
			s.try(Enclose(scan.Where), scan.Line, fmt.Sprintf("the `where` on `%s`", scan.Table))
		}
	}
}

func (s *selection) try(sql string, line int, what string) {
	if refused := s.describe(sql).Refused; refused != "" {
		s.problem = lacking(line, "the database refuses "+what+": "+refused)
	}
}

// filtered writes one table of a join under its name. With a `where` of its own it becomes a subquery.
// That selects only the columns which the mapping mentions, since the user may have no right to the others.
func (s *selection) filtered(scan int, written string) string {
	d, filter := s.dialect, s.scans.filter(scan)
	table := filter.Table.SQL(d)
	if filter.Where != "" {
		var outputs []string
		for _, column := range s.tables[scan].Columns {
			if Mentions(written, column.Name) {
				outputs = append(outputs, d.Quote(column.Name))
			}
		}
		table = subquery(outputs, table, Enclose(filter.Where))
	}
	return table + " " + d.Quote(s.scans[scan].Name)
}

// texts returns every name and expression that is read of the joined rows.
func (r Reading) texts() string {
	var texts []string
	for i, scan := range r.Scans {
		for _, match := range scan.Matches {
			texts = append(texts, match.Column, match.EarlierColumn)
		}
		if r.Scans.ReadsOthers(i) {
			texts = append(texts, scan.Where)
		}
	}
	for _, leaf := range r.Leaves() {
		texts = append(texts, leaf.Column, leaf.Expr)
	}
	return strings.Join(texts, " ")
}
