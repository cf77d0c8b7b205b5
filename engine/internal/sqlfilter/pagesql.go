package sqlfilter

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// A page's statement has two columns: the id, and whether it must be left out for bad data. Where several rows can have one id,
// one bad row leaves the id out. Where they cannot, the test is among the conditions, and shares their subqueries.

func (p *pager) rowID() sqldialect.Expr { return p.t.root.ID.At(p.t.d, p.t.alias) }

func (p *pager) positionOf(id *types.String) []string {
	if id == nil {
		return nil
	}
	return p.order.position(string(*id))
}

// withBadRows returns a condition and the second column.
func (p *pager) withBadRows(w *writer, condition *node) (*node, string) {
	if p.bad.String() == Never || w.root.Rows.Unique(w.root.ID) {
		return w.allOf(condition, w.negation(p.bad)), Never
	}
	return condition, "(" + w.condition(p.bad) + ") IS TRUE"
}

// permitsFirst keeps the database from running the forbids on rows that no permit allows.
func (p *pager) permitsFirst(w *writer, condition *node) *node {
	permits := w.driverOf(w.rootScope(), p.allowed)
	var own, later []*node
	for _, conjunct := range condition.operands(andNode) {
		if !conjunct.readsOtherRows() {
			own = append(own, conjunct)
		} else if conjunct != permits {
			later = append(later, conjunct)
		}
	}
	if later == nil || !slices.Contains(condition.operands(andNode), permits) || !permits.readsOtherRows() {
		return condition
	}
	return w.allOf(append(own, w.parse(fmt.Sprintf("CASE WHEN %s THEN %s END", permits, w.allOf(later...))))...)
}

func (p *pager) orderBy(id sqldialect.Expr) string {
	return " ORDER BY " + strings.Join(p.order.keys(id), ", ")
}

// scannedPage tests rows in order, up to the last if that is not nil.
func (p *pager) scannedPage(w *writer, last *types.String) string {
	id := p.rowID()
	condition, bad := p.withBadRows(w, p.allowed)
	where := w.where(p.permitsFirst(w, condition), p.order.between(id, p.positionOf(p.after), p.positionOf(last))...)
	return fmt.Sprintf("SELECT %s, %s FROM %s %s WHERE %s%s LIMIT %d", w.d.Bytes(id), bad, w.root.Rows.SQL, w.alias, where, p.orderBy(id), p.limit)
}

// knownPage finds the candidates. If their keys are their ids it sorts them first, so that the forbids run only until the page is full.
func (p *pager) knownPage(w *writer) string {
	id, s, found := p.rowID(), w.rootScope(), w.foundRows(p.candidates)
	own, keys := w.rowKeyPairs(w.alias)
	matches := make([]string, len(own))
	for i := range own {
		matches[i] = own[i] + " = " + keys[i]
	}
	orderBy := p.orderBy(id)
	rest, bad := p.withBadRows(w, p.candidates.rest)
	if p.candidates.exact {
		key := w.keyAt(w.root.ID, keysAlias)
		inRange := joinAll(" AND ", p.order.between(key, p.positionOf(p.after), nil))
		if rest.String() == Always && bad == Never { // Nothing more is asked of the rows.
			return fmt.Sprintf("SELECT %s, %s FROM (%s) %s WHERE %s%s LIMIT %d", w.d.Bytes(key), bad, found, keysAlias, inRange, p.orderBy(key), p.limit)
		}
		// SQLite sees that the rows are in order already only if it sorts by plain columns.
		names, outputs := []string{}, []string{keysAlias + ".*"}
		for i, sorted := range p.order.keys(key) {
			names = append(names, fmt.Sprint("shingle_order", i+1))
			outputs = append(outputs, sorted+" AS "+names[i])
		}
		orderBy = " ORDER BY " + strings.Join(names, ", ")
		found = fmt.Sprintf("SELECT %s FROM (%s) %s WHERE %s%s", strings.Join(outputs, ", "), found, keysAlias, inRange, orderBy)
		if w.d == sqldialect.SQLite {
			found += " LIMIT -1" // Without one it drops the order.
		}
	} else {
		matches = append(matches, p.order.between(id, p.positionOf(p.after), nil)...)
	}
	on := w.where(rest, matches...)
	var join string
	if w.d == sqldialect.Postgres && s.rows.Index(w.d, w.rowKey()) == sqldialect.Indexed {
		join, bad = w.lateral(s, append(w.columnsAt(s.alias, id.Column.Leaves()), bad+" AS shingle_bad"), on), "shingle_bad"
	} else {
		join = w.join(s, w.rowKey(), on, nil)
	}
	return fmt.Sprintf("SELECT %s, %s FROM (%s) %s%s%s LIMIT %d", w.d.Bytes(id), bad, found, keysAlias, join, orderBy, p.limit)
}

// idAhead returns the id that lies so many rows further on, or nil if there is none at which a scan could stop.
func (p *pager) idAhead(ctx context.Context, rows int) (*types.String, error) {
	w, id := p.t.newWriter(), p.rowID()
	tests := p.order.between(id, p.positionOf(p.after), nil)
	for _, part := range id.Leaves() {
		if w.d == sqldialect.SQLite && part.Column.Class == sqldialect.Int { // Anything else there would not sort where its id does.
			tests = append(tests, w.isLong(part.SQL))
		}
	}
	// The id is written out in an outer select, since a database would do that for each row that it skips.
	row := fmt.Sprintf("SELECT %s FROM %s %s WHERE %s%s LIMIT 1 OFFSET %d",
		strings.Join(w.columnsAt(w.alias, id.Column.Leaves()), ", "), w.root.Rows.SQL, w.alias, joinAll(" AND ", tests), p.orderBy(id), rows-1)
	ahead, err := p.selectValue(ctx, p.db, "finding where to stop the scan", w, fmt.Sprintf("SELECT %s FROM (%s) %s", w.d.Bytes(id), row, w.alias))
	if ahead == nil || !utf8.ValidString(*ahead) || p.order.position(*ahead) == nil {
		return nil, err
	}
	return new(types.String(*ahead)), err
}

// sqliteOrder finds out whether the index of a text id is in byte order. It is unless the column also holds numbers or blobs, which sort at its two ends.
func (p *pager) sqliteOrder(ctx context.Context) (order, error) {
	t := p.t
	first := p.rowID().Leaves()[0]
	if slices.Contains([]sqldialect.Class{sqldialect.Text, sqldialect.Untyped}, first.Column.Class) && t.root.Rows.Index(t.d, first.Column) == sqldialect.Indexed {
		rows := fmt.Sprintf("SELECT 1 FROM %s %s WHERE %s", t.root.Rows.SQL, t.alias, first.SQL)
		other, err := p.selectValue(ctx, p.db, "looking for ids that are not text", t.newWriter(), rows+" < '' UNION ALL "+rows+" >= x'' LIMIT 1")
		return t.orderOf(other == nil), err
	}
	return p.order, nil
}
