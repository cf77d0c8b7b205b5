package capture

import (
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// join is a Reading with the relation of each scan. It may have just one.
type join struct {
	sqlmap.Reading
	relations []relation
}

// columnSet is what is read of one table.
type columnSet struct {
	names    []string
	wholeRow bool
}

// addNamed adds the columns that SQL names, where the relation goes by that name.
func (c *columnSet) addNamed(sql, name string, r relation) {
	tokens := slices.Concat([]token{{}, {}}, tokenize(sql), []token{{}, {}})
	isColumn := func(t token) bool { return t.isName() && slices.Contains(r.Columns, t.text) }
	for i := 2; i < len(tokens)-2; i++ {
		ofAnother := tokens[i-1].is(".") && tokens[i-2].isName() && tokens[i-2].text != name
		if isColumn(tokens[i]) && !ofAnother {
			c.names = append(c.names, tokens[i].text)
		}
		if tokens[i].isName() && tokens[i].text == name {
			column := tokens[i] // A column that is named like its table hides the row.
			if tokens[i+1].is(".") {
				column = tokens[i+2]
			}
			c.wholeRow = c.wholeRow || !isColumn(column)
		}
	}
}

// of lists the columns in the relation's order.
func (c columnSet) of(r relation) []string {
	return slices.DeleteFunc(slices.Clone(r.Columns), func(column string) bool { return !c.wholeRow && !slices.Contains(c.names, column) })
}

// columnSets has a set for each scan of a join.
type columnSets []columnSet

// addTerm takes a column with no table's name for one of the scan home.
func (c columnSets) addTerm(j join, term sqlmap.Term, home int) {
	for _, leaf := range term.Leaves() {
		if leaf.Expr != "" {
			c.addSQL(j, leaf.Expr)
		} else {
			scan, column := j.find(leaf.Column, home)
			c[scan].names = append(c[scan].names, column)
		}
	}
}

func (c columnSets) addSQL(j join, sql string) {
	for i, scan := range j.Scans {
		c[i].addNamed(sql, scan.Name, j.relations[i])
	}
}

func (c columnSets) addLink(l link) {
	for _, side := range l {
		c[side.scan].names = append(c[side.scan].names, side.column)
	}
}

// check finds a column that a scan's table lacks.
func (c columnSets) check(scan int, j join) error {
	known, table := j.relations[scan].Columns, "it"
	if len(j.Scans) > 1 {
		table = "`" + j.Scans[scan].Table.String() + "`"
	}
	for _, column := range c[scan].names {
		if !slices.Contains(known, column) {
			return fmt.Errorf("%s has no column `%s`%s", table, column, suggest.Hint(column, slices.Values(known)))
		}
	}
	return nil
}

func (j join) find(name string, home int) (scan int, column string) {
	if scan, column, qualified := j.Scans.Find(name); qualified && len(j.Scans) > 1 {
		return scan, column
	}
	return home, name
}

// mayReadOthers reports whether a scan's `where` may name a column of another scan, with or without its table.
func (j join) mayReadOthers(scan int) bool {
	return j.Scans.ReadsOthers(scan) || j.Scans.MayBorrow(scan, func(scan int) []string { return j.relations[scan].Columns })
}

// read returns all that is read of each scan, and every `expr`.
func (j join) read() (read columnSets, expressions []string) {
	read = make(columnSets, len(j.Scans))
	add := func(term sqlmap.Term, home int) {
		read.addTerm(j, term, home)
		expressions = append(expressions, expressionsOf(term)...)
	}
	for _, term := range append([]sqlmap.Term{j.Owner}, j.Terms...) {
		add(term, 0)
	}
	for i, scan := range j.Scans {
		for _, bound := range scan.Bounds {
			add(bound.Moment, i)
		}
		if j.mayReadOthers(i) {
			read.addSQL(j, scan.Where)
		}
		if !j.Scans.ReadsOthers(i) {
			read[i].addNamed(scan.Where, scan.Table.Name, j.relations[i])
		}
	}
	for _, l := range j.links() {
		read.addLink(l)
	}
	return read, expressions
}

func expressionsOf(term sqlmap.Term) (expressions []string) {
	for _, leaf := range term.Leaves() {
		if leaf.Expr != "" {
			expressions = append(expressions, leaf.Expr)
		}
	}
	return expressions
}

// link is one equality of a join.
type link [2]struct {
	scan   int
	column string
}

func (l link) within(scans []int) bool {
	return slices.Contains(scans, l[0].scan) && slices.Contains(scans, l[1].scan)
}

func (j join) links() (links []link) {
	for i, scan := range j.Scans {
		for _, match := range scan.Matches {
			links = append(links, link{{i, match.Column}, {match.Earlier, match.EarlierColumn}})
		}
	}
	return links
}

func (j join) linked(a, b int) bool {
	return slices.ContainsFunc(j.links(), func(l link) bool { return l.within([]int{a, b}) })
}

// outwardFrom lists all scans, beginning with these, so that each further one is linked to one before it.
func (j join) outwardFrom(first []int) []int {
	order := slices.Clone(first)
	for len(order) < len(j.Scans) {
		for scan := range j.Scans {
			if !slices.Contains(order, scan) && slices.ContainsFunc(order, func(earlier int) bool { return j.linked(scan, earlier) }) {
				order = append(order, scan)
				break
			}
		}
	}
	return order
}

// leadingTo returns the scans, with all that their links lead to when followed towards the start of the order.
func (j join) leadingTo(order []int, scans ...int) (reached []int) {
	for _, scan := range slices.Backward(order) {
		if slices.Contains(scans, scan) || slices.ContainsFunc(reached, func(later int) bool { return j.linked(scan, later) }) {
			reached = append(reached, scan)
		}
	}
	slices.Reverse(reached)
	return reached
}
