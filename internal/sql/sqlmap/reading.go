package sqlmap

import (
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Reading is some rows that a mapping reads under any schema, as it was written.
type Reading struct {
	Type  types.EntityType
	Scans Scans
	Owner Term   // gives the entity's id
	Terms []Term // all else that is read
}

// Leaves lists every column and expression that is read of the rows, those of keys and bounds included.
func (r Reading) Leaves() []Term {
	leaves := slices.Clone(r.Owner.Leaves())
	for _, term := range r.Terms {
		leaves = append(leaves, term.Leaves()...)
	}
	for _, scan := range r.Scans {
		for _, bound := range scan.Bounds {
			leaves = append(leaves, bound.Moment.Leaves()...)
		}
	}
	return leaves
}

// Scans are a table and those that are joined to it, in order.
type Scans []Scan

// Scan is one table with the conditions on its rows.
type Scan struct {
	Table   sqldialect.TableName
	Name    string // that it goes by in a join
	Matches []Match
	Where   string
	Bounds  []Bound
	Line    int
	borrows bool // its `where` names another table's column with no table before it, which only a catalogue can show
}

// Match says that a column equals one of an earlier Scan, by the database's own `=`.
type Match struct {
	Column        string
	Earlier       int
	EarlierColumn string
}

// Bound is a `since`, or if it Ends, an `until`.
type Bound struct {
	Moment Term
	Ends   bool
}

// Find reads `table.column`. Any other name is taken for a column of the first table.
func (s Scans) Find(name string) (scan int, column string, qualified bool) {
	for i, scan := range s {
		if column, found := strings.CutPrefix(name, scan.Name+"."); found {
			return i, column, true
		}
		if column, found := strings.CutPrefix(name, scan.Table.String()+"."); found && scan.Name == scan.Table.Name {
			return i, column, true
		}
	}
	return 0, name, false
}

func (s Scans) names() []string {
	names := make([]string, len(s))
	for i, scan := range s {
		names[i] = scan.Name
	}
	return names
}

// ReadsOthers reports whether a scan's `where` names another table of the join, or a name given with `as`.
// It then applies to the joined rows. Otherwise it applies to its own table alone, where no column's name can be ambiguous.
func (s Scans) ReadsOthers(scan int) bool {
	for i, other := range s {
		if (i != scan || other.Name != other.Table.Name) && mentionsTable(s[scan].Where, other.Name) {
			return true
		}
	}
	return s[scan].borrows
}

// MayBorrow reports whether a scan's `where` holds the name of a column that its table lacks and another table of the join has.
func (s Scans) MayBorrow(scan int, columnsOf func(scan int) []string) bool {
	own := columnsOf(scan)
	for other := range s {
		if slices.ContainsFunc(columnsOf(other), func(name string) bool { return !slices.Contains(own, name) && Mentions(s[scan].Where, name) }) {
			return true
		}
	}
	return false
}

func (s Scans) filter(scan int) sqldialect.Filter {
	if s.ReadsOthers(scan) {
		return sqldialect.Filter{Table: s[scan].Table}
	}
	return sqldialect.Filter{Table: s[scan].Table, Where: s[scan].Where}
}

// Readings lists all that the mapping reads, in a stable order: for each type its own rows, then each place that has others.
func (c Config) Readings() []Reading {
	var readings []Reading
	for _, name := range c.Types() {
		entity, own := c[name], len(readings)
		readings = append(readings, entity.ownReading())
		add := func(p place, terms ...Term) {
			if p.hasOwnRows() {
				readings = append(readings, entity.readingOf(p, terms...))
			} else if !p.Column.IsZero() {
				readings[own].Terms = append(readings[own].Terms, p.Column)
			}
		}
		addValues(entity.Attrs, add)
		if entity.Tags != nil {
			add(entity.Tags.Place, entity.Tags.Key)
		}
		if entity.Parents != nil {
			for _, parent := range *entity.Parents {
				add(parent.Place)
			}
		}
		for i := own; i < len(readings); i++ {
			readings[i].Type = name
		}
	}
	return readings
}

func addValues(values map[types.String]*valueConfig, add func(place, ...Term)) {
	for _, name := range sortedNames(values) {
		if value := values[name]; value.Place.isZero() {
			addValues(value.Fields, add)
		} else {
			add(value.Place, fieldTerms(value.Fields)...)
		}
	}
}

func fieldTerms(fields map[types.String]*valueConfig) (terms []Term) {
	eachValue(fields, func(field *valueConfig) { terms = append(terms, field.Place.Column) })
	return terms
}

func (c *EntityConfig) ownReading() Reading {
	return Reading{Scans: Scans{newScan(c.Table, c.Where, c.Since, c.Until, c.ID.Line)}, Owner: c.ID}
}

// readingOf returns the rows of a place. A column with a condition of its own is read as a link from the entity's table to itself.
func (c *EntityConfig) readingOf(p place, more ...Term) Reading {
	scans, _ := p.scans() // Decoding has refused a join with an error.
	reading := Reading{Scans: scans, Owner: p.From}
	if p.Table.Name == "" {
		reading = c.ownReading()
		own := &reading.Scans[0]
		own.Bounds = append(own.Bounds, scans[0].Bounds...)
		if own.Where != "" && p.Where != "" {
			own.Where = Enclose(c.Where) + " AND " + Enclose(p.Where)
		} else {
			own.Where += p.Where
		}
	}
	reading.Terms = slices.DeleteFunc(append([]Term{p.Column, p.Value}, more...), Term.IsZero)
	return reading
}

// Filters lists every table that is mapped, once with each of its filters. They are the first thing that Resolve needs of a catalogue.
func (c Config) Filters() []sqldialect.Filter {
	var filters []sqldialect.Filter
	add := func(filter sqldialect.Filter) {
		if !slices.Contains(filters, filter) {
			filters = append(filters, filter)
		}
	}
	for _, reading := range c.Readings() {
		for i, scan := range reading.Scans {
			add(reading.Scans.filter(i))
			if len(reading.Scans) > 1 {
				add(sqldialect.Filter{Table: scan.Table}) // in case its `where` turns out to borrow a column
			}
		}
	}
	return filters
}

// Expressions lists the rest that Resolve needs, given a catalogue of the Filters.
func (c Config) Expressions(d sqldialect.Dialect, catalog *sqldialect.Catalog) []sqldialect.Expression {
	var expressions []sqldialect.Expression
	for _, reading := range c.Readings() {
		s := openSelection(d, catalog, reading)
		for _, term := range append(reading.Terms, reading.Owner) {
			s.column(term, nil, new(*Problem))
		}
		expressions = append(expressions, s.described...)
	}
	return expressions
}
