package sqlfilter

import (
	"context"
	"errors"
	"maps"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// ErrCursor says that no row can have the id after which a page should start.
var ErrCursor = errors.New("the cursor does not belong to this table")

// Page is some ids in order. LeftOut holds those among them whose rows have bad data.
type Page struct {
	IDs     []types.String
	LeftOut map[types.String]bool
}

// Page returns the first allowed ids after the given one, or from the start if that is nil. It returns fewer than limit only at the end.
// The tables that it rests on have been confirmed after its last statement.
func (c *Condition) Page(ctx context.Context, db Database, after *types.String, limit int) (Page, error) {
	p := &pager{Condition: c, db: db, order: c.t.orderOf(false), after: after, limit: limit, page: Page{LeftOut: map[types.String]bool{}}}
	if after != nil && p.order.position(string(*after)) == nil {
		return Page{}, ErrCursor
	}
	err := p.fill(ctx)
	p.page.IDs = p.page.IDs[:min(limit, len(p.page.IDs))]
	return p.page, err
}

// pager fills one page.
type pager struct {
	*Condition
	db    Database
	order order
	after *types.String // the last id that has been examined
	limit int

	page    Page
	scanned int // rows
}

// turn bounds the work that each plan may do before the other is tried again.
type turn struct {
	candidates int // the known side is taken if it has fewer
	rows       int // that the scan may read
}

// fill lets the two plans take turns. The known side costs as much as the rows that may be seen, and a scan as much as the rows that it
// passes over. Statistics cannot tell which is less for one user. With bounds that grow, a page costs a small multiple of the better plan.
func (p *pager) fill(ctx context.Context) error {
	for next := p.firstTurn(); ; next = p.turnAfter(next) {
		known, err := p.takesKnownSide(ctx, next)
		if known && err == nil {
			p.Plan = listplan.KnownSide
			w := p.t.newWriter()
			err = p.add(ctx, "reading a page from the known side", w, p.knownPage(w))
		}
		if errors.Is(err, ErrTooLarge) { // The scan's statement is the shorter one.
			p.candidates.access = rowByRow
		} else if known || err != nil {
			return err
		}
		p.Plan = listplan.Scan
		if err := p.scan(ctx, next.rows); err != nil || p.after == nil || len(p.page.IDs) >= p.limit {
			return err
		}
	}
}

// firstTurn counts only a few candidates, since a user who may see much pays for that with every page.
func (p *pager) firstTurn() turn {
	switch {
	case p.t.Forced == listplan.Alternate:
		return turn{candidates: 1, rows: 1}
	case p.t.d != sqldialect.SQLite && !p.order.isIndexed(): // Each turn of the scan then reads every id.
		return turn{candidates: 65_536, rows: 160 * p.limit}
	}
	return turn{candidates: 2048, rows: 10 * p.limit}
}

// turnAfter gives both plans about the same time. Counting a candidate takes a small part of the time of testing a row.
func (p *pager) turnAfter(last turn) turn {
	const growth, candidatesPerRow = 4, 8
	if p.t.Forced == listplan.Alternate {
		return turn{candidates: last.candidates + 2, rows: last.rows}
	}
	return turn{candidates: max(last.candidates, last.rows*growth*candidatesPerRow), rows: last.rows * growth}
}

func (p *pager) takesKnownSide(ctx context.Context, next turn) (bool, error) {
	// Testing this many rows takes about as long as reading a large table once.
	const scanBeforeWholeTable = 20_000
	found := len(p.page.IDs)
	switch access := p.candidates.access; {
	case access == rowByRow || p.t.Forced == listplan.Scan:
		return false, nil
	case p.Plan == listplan.KnownSide || p.t.Forced == listplan.KnownSide:
		return true, nil
	case found > 0 && (p.limit-found)*p.scanned <= found*next.rows: // At its rate so far, the scan fills the page in this turn.
		return false, nil
	case access == wholeTable:
		return p.scanned >= scanBeforeWholeTable, nil
	}
	return p.areFewerThan(ctx, p.db, next.candidates)
}

// scan tests the next rows in order, until the page is full. It sets after to nil at the end of the table.
func (p *pager) scan(ctx context.Context, rows int) (err error) {
	if p.scanned == 0 && p.t.d == sqldialect.SQLite {
		if p.order, err = p.sqliteOrder(ctx); err != nil {
			return err
		}
	}
	var last *types.String
	if p.candidates.access != rowByRow && p.t.Forced != listplan.Scan {
		if last, err = p.idAhead(ctx, rows); err != nil {
			return err
		}
	}
	w := p.t.newWriter()
	if last != nil {
		w.walkLimit = rows
	}
	err = p.add(ctx, "testing rows in order", w, p.scannedPage(w, last))
	p.after, p.scanned = last, p.scanned+rows
	return err
}

func (p *pager) add(ctx context.Context, purpose string, w *writer, marked string) error {
	return p.run(purpose, w, marked, func(sql string, args []any) error {
		ids, leftOut, err := p.db.SelectPage(ctx, p.t.Mapping, p.Used(), sql, args)
		p.page.IDs = append(p.page.IDs, ids...)
		maps.Copy(p.page.LeftOut, leftOut)
		return err
	})
}
