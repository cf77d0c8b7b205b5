package capture

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// lookup finds the entities of a changed row that does not hold their id: a row of a joined table, or one whose id is an `expr`.
// The trigger only writes some columns of the old and the new row into changes.lookup. The relay runs the query, after the commit.
//
// A query in the trigger would miss changes. Say one transaction moves a seat from document A to B, while another deletes
// the seat's role. The second still sees the seat at A, so if it commits last, B keeps the role in the cache.
//
// The relay sees the tables as they are by then, and that is enough. Put the tables in order, outward from the one with the id.
// Of the rows that made a joined row, take the first in that order that has changed. The rows before it are still
// there, so its old columns lead to the entity. That is why a lookup reads no table that is later in the order.
type lookup struct {
	// name is the first item in changes.lookup. It holds a digest of the query, so a relay with another mapping does not know it.
	name    string
	columns []string // the further items, as text
	sql     string   // takes the seq of some changes, and selects ids
	// readsView says that the result may depend on the role that asks.
	readsView bool
}

// lookupFormat is the version of what changes.lookup holds.
const lookupFormat = 1

// lookupWriter writes the lookups of one join.
type lookupWriter struct {
	join
	schema string
	// owners are the scans that the id is made from, with those that link them. order has all scans, and these first.
	owners, order []int
	filters       map[int]string // the `where` of an owner, if a lookup applies it
	columns       [][]string     // of each scan, that its trigger writes
	prefix        string         // of the names
}

// watchesOf returns a watch with no columns for each scan, or nil where no trigger and no lookup can tell the entity.
func (p *Plan) watchesOf(ctx context.Context, conn *pgx.Conn, j join) ([]*watch, error) {
	w, needed := newLookupWriter(j, p.source.Schema)
	watches, expressions := make([]*watch, len(j.Scans)), expressionsOf(j.Owner)
	stable, readsView, err := p.probe(ctx, conn, j, expressions)
	if err != nil {
		return nil, err
	}
	if !stable {
		p.note("the `expr` for the id of `%s` may give another result later, so any change to its rows in %s invalidates every `%[1]s`", j.Type, j.relations[0].Name)
		return watches, nil
	}
	// An `expr` may raise an error on the rows that the `where` leaves out.
	for _, scan := range w.owners {
		if where := j.Scans[scan].Where; expressions != nil && where != "" && !j.mayReadOthers(scan) {
			if stable, readsView, err := p.probe(ctx, conn, j, []string{where}); err != nil {
				return nil, err
			} else if stable && !readsView {
				w.filters[scan] = where
				needed[scan].addNamed(where, j.Scans[scan].Table.Name, j.relations[scan])
			}
		}
	}
	for i, r := range j.relations {
		w.columns = append(w.columns, needed[i].of(r))
	}
	w.name()
	for scan := range watches {
		watches[scan] = &watch{entityType: j.Type}
		if expressions == nil && slices.Equal(w.owners, []int{scan}) {
			for _, leaf := range j.Owner.Leaves() {
				_, column := j.find(leaf.Column, 0)
				watches[scan].owner = append(watches[scan].owner, column)
			}
			continue
		}
		throughView := slices.ContainsFunc(w.scansOf(scan), func(other int) bool { return j.relations[other].isView() })
		watches[scan].lookup = &lookup{w.nameOf(scan), w.columns[scan], w.query(scan), readsView || throughView}
	}
	return watches, nil
}

// probe follows SQL without adding to the plan. It is stable if it seems to read nothing but rows.
func (p *Plan) probe(ctx context.Context, conn *pgx.Conn, j join, texts []string) (stable, readsView bool, err error) {
	scratch := &Plan{source: p.source, options: p.options}
	err = scratch.dependencyFinder(conn, j.Type, "the SQL on "+j.relations[0].Name).conditions(ctx, "", texts)
	return !scratch.readsState, len(scratch.views) > 0, err
}

// newLookupWriter also returns the columns that lead from each scan to the id.
func newLookupWriter(j join, schema string) (*lookupWriter, columnSets) {
	needed := make(columnSets, len(j.Scans))
	needed.addTerm(j, j.Owner, 0)
	var named []int
	for scan, columns := range needed {
		if columns.wholeRow || columns.names != nil {
			named = append(named, scan)
		}
	}
	if named == nil {
		named = []int{0}
	}
	w := &lookupWriter{join: j, schema: schema, filters: map[int]string{}}
	w.owners = j.leadingTo(j.outwardFrom(named[:1]), named...)
	w.order = j.outwardFrom(w.owners)
	for _, l := range j.links() {
		needed.addLink(l)
	}
	return w, needed
}

func (w *lookupWriter) name() {
	digest := sha256.New()
	for scan := range w.Scans {
		_, _ = fmt.Fprintf(digest, "%q%q", w.Type, w.query(scan))
	}
	w.prefix = fmt.Sprintf("%d-%x-", lookupFormat, digest.Sum(nil)[:8])
}

func (w *lookupWriter) nameOf(scan int) string { return fmt.Sprint(w.prefix, scan) }

// scansOf lists the scans that the lookup for a changed one reads.
func (w *lookupWriter) scansOf(changed int) []int {
	return w.leadingTo(w.order, append([]int{changed}, w.owners...)...)
}

func (w *lookupWriter) query(changed int) string {
	quote, scans := sqldialect.Postgres.Quote, w.scansOf(changed)
	column := func(scan int, name string) string { return quote(w.Scans[scan].Name) + "." + quote(name) }
	var from, parts []string
	for _, scan := range scans {
		from = append(from, w.rows(scan, changed)+" AS "+quote(w.Scans[scan].Name))
	}
	conditions := []string{"true"}
	for _, l := range w.links() {
		if l.within(scans) {
			conditions = append(conditions, column(l[0].scan, l[0].column)+" = "+column(l[1].scan, l[1].column))
		}
	}
	for _, leaf := range w.Owner.Leaves() {
		if leaf.Expr != "" {
			parts = append(parts, sqlmap.Enclose(leaf.Expr))
		} else {
			parts = append(parts, column(w.find(leaf.Column, 0)))
		}
	}
	return fmt.Sprintf(`SELECT DISTINCT %s COLLATE "C" FROM %s WHERE %s`, idSQL(parts), strings.Join(from, ", "), strings.Join(conditions, " AND "))
}

// rows writes what a lookup reads in place of one scan's table.
func (w *lookupWriter) rows(scan, changed int) string {
	rows := w.relations[scan].Name
	switch {
	case scan == changed:
		rows = "(" + w.waitingRows(scan, " AND seq = ANY ($1::int8[])") + ")"
	case slices.Contains(w.owners, scan) && slices.Contains(w.owners, changed):
		// The id is made from several rows, and the others may have changed too. The first lookup to run finds them all waiting.
		rows = fmt.Sprintf("(SELECT %s FROM %s UNION ALL %s)", strings.Join(fields("", w.columns[scan]), ", "), rows, w.waitingRows(scan, ""))
	}
	if where, filtered := w.filters[scan]; filtered {
		return fmt.Sprintf("(SELECT * FROM %s AS %s WHERE %s)", rows, sqldialect.Postgres.Quote(w.Scans[scan].Table.Name), sqlmap.Enclose(where))
	}
	return rows
}

// waitingRows selects what a scan's trigger wrote, in the columns' own types. OFFSET keeps the casts from the rows of other lookups.
func (w *lookupWriter) waitingRows(scan int, condition string) string {
	r := w.relations[scan]
	var columns []string
	for i, column := range w.columns[scan] {
		columns = append(columns, fmt.Sprintf("lookup[%d]::%s AS %s", i+2, r.Types[slices.Index(r.Columns, column)], sqldialect.Postgres.Quote(column)))
	}
	return fmt.Sprintf("SELECT %s FROM (SELECT DISTINCT lookup FROM %s.changes WHERE lookup[1] = %s%s OFFSET 0) AS waiting",
		strings.Join(columns, ", "), w.schema, literal(w.nameOf(scan)), condition)
}

// idSQL writes the text of the id that has these parts.
func idSQL(parts []string) string {
	texts := make([]sqldialect.Expr, len(parts))
	for i, part := range parts {
		texts[i] = sqldialect.Expr{SQL: part, Column: &sqldialect.Column{Class: sqldialect.Text}}
	}
	return sqldialect.Postgres.Text(sqldialect.KeyExpr(sqldialect.Postgres, texts...))
}

// lookups returns all that the plan's triggers ask for, by name.
func (p *Plan) lookups() map[string]*lookup {
	lookups := map[string]*lookup{}
	if p == nil {
		return lookups
	}
	for _, t := range p.tables {
		for _, w := range t.watches {
			if w.lookup != nil {
				lookups[w.lookup.name] = w.lookup
			}
		}
	}
	return lookups
}
