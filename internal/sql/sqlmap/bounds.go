package sqlmap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// WaitColumn is the column of Rows.Upcoming that holds the milliseconds until the row's next bound.
const WaitColumn = "shingle_wait"

type bound struct {
	moment sqldialect.Expr
	ends   bool
}

func (s *selection) addBound(scan int, written Bound) {
	term, key := written.Moment, "since"
	if written.Ends {
		key = "until"
	}
	var moment sqldialect.Expr
	switch other, name, qualified := s.scans.Find(term.Column); {
	case term.Parts != nil:
		s.problem = cmp.Or(s.problem, lacking(term.Line, "`"+key+"` takes one column or expression, not a list"))
		return
	case term.Expr != "":
		moment = s.expression(term, nil, &s.problem)
	default:
		if qualified && len(s.scans) > 1 {
			scan, term.Column = other, name
		}
		moment = s.stored(scan, term.Column, term.Line, &s.problem)
		s.typed = append(s.typed, Typed{Table: s.tables[scan], Column: moment.Column})
	}
	// The type is empty for what the catalogue has not described yet.
	if moment.Column.Type != "" && !holdsMoments(s.dialect, moment.Column) {
		s.problem = cmp.Or(s.problem, lacking(term.Line, fmt.Sprintf("`%s` needs a timestamp or a date, and `%.200s` is %s; convert it with `%[1]s: {expr: ...}`",
			key, moment.Column.Name, TypeOf(moment.Column))))
	}
	s.bounds = append(s.bounds, bound{moment, written.Ends})
}

func holdsMoments(d sqldialect.Dialect, column *sqldialect.Column) bool {
	return !column.Array && (column.Class == sqldialect.Time || d == sqldialect.SQLite && (column.Class == sqldialect.Text || column.Class == sqldialect.Untyped))
}

// withinBounds returns the conditions under which a row counts now. A NULL meets both.
func (s *selection) withinBounds() (conditions []string) {
	for _, b := range s.bounds {
		test := "IS NOT TRUE"
		if b.ends {
			test = "IS NOT FALSE"
		}
		conditions = append(conditions, "("+s.dialect.IsAhead(b.moment)+") "+test)
	}
	return conditions
}

func (s *selection) upcoming() string {
	var ahead []string
	waits := []string{sqldialect.MaxWait}
	for _, b := range s.bounds {
		ahead = append(ahead, s.dialect.IsAhead(b.moment))
		waits = append(waits, fmt.Sprintf("CASE WHEN %s THEN %s ELSE %s END", s.dialect.IsAhead(b.moment), s.dialect.MillisUntil(b.moment), sqldialect.MaxWait))
	}
	least := "LEAST"
	if s.dialect == sqldialect.SQLite {
		least = "min"
	}
	wait := least + "(" + strings.Join(waits, ", ") + ") AS " + WaitColumn
	return subquery(append(slices.Clone(s.outputs), wait), s.from, append(slices.Clone(s.conditions), "("+strings.Join(ahead, " OR ")+")")...)
}
