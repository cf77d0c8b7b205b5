package sqlmap

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// selection finds the columns of a Reading in a catalogue, and writes the SQL for its rows.
type selection struct {
	dialect sqldialect.Dialect
	catalog *sqldialect.Catalog // nil if every table and column is taken to exist
	scans   Scans
	tables  []*sqldialect.Table // one for each scan
	problem *Problem            // of the rows as a whole

	from       string
	conditions []string // besides the bounds
	bounds     []bound
	joins      []Join
	beneath    []sqldialect.Relation
	typed      []Typed

	used      []*sqldialect.Column
	outputs   []string // for each of used
	described []sqldialect.Expression
}

func openSelection(d sqldialect.Dialect, catalog *sqldialect.Catalog, reading Reading) *selection {
	if catalog != nil && len(reading.Scans) > 1 {
		reading.Scans = reading.Scans.withBorrowing(catalog)
	}
	s := &selection{dialect: d, catalog: catalog, scans: reading.Scans, from: reading.Scans[0].Table.SQL(d)}
	for i := range s.scans {
		s.openTable(i)
	}
	if len(s.scans) > 1 {
		s.join(reading)
	} else if where := s.scans[0].Where; where != "" {
		s.conditions = []string{Enclose(where)}
	}
	for i, scan := range s.scans {
		for _, written := range scan.Bounds {
			s.addBound(i, written)
		}
	}
	return s
}

func (s *selection) openTable(scan int) {
	filter, cause := s.scans.filter(scan), ""
	table := &sqldialect.Table{Name: filter.Table}
	switch {
	case s.catalog == nil:
	case s.catalog.Tables[filter.Table] == nil && s.catalog.Refused[filter] != "":
		cause = fmt.Sprintf("the database cannot describe `%s`: %s", filter.Table, s.catalog.Refused[filter])
	case s.catalog.Tables[filter.Table] == nil:
		cause = fmt.Sprintf("the database has no table or view `%s`", filter.Table)
	default:
		table, s.beneath = s.catalog.Tables[filter.Table], append(s.beneath, s.catalog.Beneath[filter]...)
		if why, refused := s.catalog.Refused[filter]; refused {
			cause = fmt.Sprintf("the database refuses the `where` on `%s`: %s", filter.Table, why)
		}
	}
	if s.tables = append(s.tables, table); cause != "" {
		s.problem = cmp.Or(s.problem, lacking(s.joinLine(s.scans[scan].Line), cause))
	}
}

// joinLine returns the line if the rows are a join, and otherwise 0. See Problem.Line.
func (s *selection) joinLine(line int) int {
	if len(s.scans) > 1 {
		return line
	}
	return 0
}

// column returns the column for a term, which holds values of type t, if that is known.
// If it cannot, it makes one up, and sets the problem unless that is set.
func (s *selection) column(term Term, t *schema.Type, problem **Problem) *sqldialect.Column {
	*problem = cmp.Or(*problem, s.problem)
	if term.Parts == nil {
		return s.leaf(term, t, s.joinLine(term.Line), problem)
	}
	parts := make([]*sqldialect.Column, len(term.Parts))
	for i, part := range term.Parts {
		parts[i] = s.leaf(part, nil, part.Line, problem)
		if !holdsIDs(parts[i]) {
			*problem = cmp.Or(*problem, lacking(part.Line, fmt.Sprintf("`%s` is %s, and each part of a key must be one integer, text or uuid", parts[i].Name, TypeOf(parts[i]))))
		}
	}
	return sqldialect.KeyColumn(parts)
}

func (s *selection) leaf(term Term, t *schema.Type, line int, problem **Problem) *sqldialect.Column {
	scan, name := 0, term.Column
	if len(s.scans) > 1 {
		scan, name, _ = s.scans.Find(name)
	}
	var e sqldialect.Expr
	if term.Expr != "" {
		e = s.expression(term, t, problem)
	} else {
		e = s.stored(scan, name, line, problem)
	}
	if e.SQL == "" {
		return e.Column
	}
	column, output := e.Column, e.SQL
	if scan > 0 {
		s.typed = append(s.typed, Typed{Table: s.tables[scan], Column: column})
		column = new(*column)
		column.Joined = s.tables[scan]
	}
	if column.Computed || column.Joined != nil {
		column.As = "shingle_" + strconv.Itoa(len(s.used)+1)
		output += " AS " + s.dialect.Quote(column.As)
	}
	if !slices.Contains(s.used, column) {
		s.used, s.outputs = append(s.used, column), append(s.outputs, output)
	}
	return column
}

// stored finds a column of one of the tables. Its SQL is empty if there is none.
func (s *selection) stored(scan int, name string, line int, problem **Problem) sqldialect.Expr {
	table := s.tables[scan]
	column := table.Column(s.dialect, name)
	switch {
	case column == nil && s.catalog == nil:
		column = &sqldialect.Column{Name: name}
		table.Columns = append(table.Columns, column)
	case column == nil:
		*problem = cmp.Or(*problem, lacking(line, fmt.Sprintf("table `%s` has no column `%s`%s", table.Name, name, s.hint(scan, name))))
		return sqldialect.Expr{Column: &sqldialect.Column{Name: name}}
	}
	if len(s.scans) > 1 {
		return column.At(s.dialect, s.dialect.Quote(s.scans[scan].Name))
	}
	return sqldialect.Expr{SQL: s.dialect.Quote(column.Name), Column: column}
}

func (s *selection) hint(scan int, name string) string {
	var names []string
	for i, table := range s.tables {
		if i != scan && table.Column(s.dialect, name) != nil {
			return fmt.Sprintf("; did you mean `%s.%s`?", s.scans[i].Name, name)
		}
	}
	for _, known := range s.tables[scan].Columns {
		names = append(names, known.Name)
	}
	return suggest.Hint(name, slices.Values(names))
}

func (s *selection) rows() Rows {
	conditions := slices.Concat(s.conditions, s.withinBounds())
	rows := Rows{Table: s.tables[0], Joins: s.joins, SQL: s.from, Where: strings.Join(conditions, " AND "), Beneath: s.beneath, Typed: s.typed}
	rows.Computes = slices.ContainsFunc(s.used, func(column *sqldialect.Column) bool { return column.As != "" })
	if rows.Where != "" || rows.Computes || s.joins != nil {
		rows.SQL = subquery(s.outputs, s.from, conditions...)
	}
	if s.bounds != nil {
		rows.Upcoming = s.upcoming()
	}
	return rows
}

func subquery(outputs []string, from string, conditions ...string) string {
	if len(conditions) > 0 {
		from += " WHERE " + strings.Join(conditions, " AND ")
	}
	return "(SELECT " + strings.Join(outputs, ", ") + " FROM " + from + ")"
}

// Enclose makes a mapping's SQL one operand, even if it ends in a comment.
func Enclose(sql string) string {
	if strings.Contains(sql, "--") || strings.Contains(sql, "#") {
		sql += "\n"
	}
	return "(" + sql + ")"
}
