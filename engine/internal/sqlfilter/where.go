package sqlfilter

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/shingle-authz/shingle/internal/sql/listplan"
)

// ErrTooDeep says that MariaDB would end a filter's walk early, with only a warning.
var ErrTooDeep = errors.New("a hierarchy is too deep for MariaDB's max_recursive_iterations, which would cut the filter's walk short; " +
	"raise that global setting, or list instead")

// Where returns the condition on the caller's table, with placeholders that start after skip others. It runs rightly in a session with default settings.
func (c *Condition) Where(ctx context.Context, db Database, skip int) (where Clause, err error) {
	t := c.t
	if c.Plan = listplan.Scan; c.filtersFromKnownSide(ctx, db) {
		c.Plan = listplan.KnownSide
	}
	w := t.newWriter()
	marked := c.filter(w)
	where.SQL, where.Args = t.bind(marked, skip)
	if err := w.checkSize(where.SQL, strings.Count(marked, mark)/2); err != nil && c.Plan == listplan.KnownSide {
		c.candidates.access = rowByRow // The scan's condition is the shorter one.
		return c.Where(ctx, db, skip)
	} else if err != nil {
		return Clause{}, err
	}
	if stages, err := c.stagesNeeded(ctx, db, w.recursions); err != nil {
		return Clause{}, err
	} else if stages > 1 {
		marked = c.filter(&writer{translator: t, stages: stages})
		where.SQL, where.Args = t.bind(marked, skip)
	}
	where.Pieces, where.Values = t.split(marked)
	return where, nil
}

// filtersFromKnownSide counts the candidates. Both plans are exact, so if that fails or takes long, the filter is the one that needs no count.
func (c *Condition) filtersFromKnownSide(ctx context.Context, db Database) bool {
	// With more, a statement that wants only the first rows finds them sooner by testing rows in its own order.
	const maxCandidates = 20_000
	switch forced := c.t.Forced; {
	case c.candidates.access == rowByRow || forced == listplan.Scan:
		return false
	case forced == listplan.KnownSide:
		return true
	case c.candidates.access == wholeTable:
		return false
	}
	if deadline, has := ctx.Deadline(); has {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)/2)
		defer cancel()
	}
	few, err := c.areFewerThan(ctx, db, maxCandidates)
	return few && err == nil
}

func (c *Condition) filter(w *writer) string {
	t, sound := c.t, c.t.negation(c.bad)
	if c.Plan == listplan.Scan {
		return w.condition(t.parse(t.ofCallersRow(t.allOf(c.allowed, sound).String())))
	}
	w.keepExists = t.Mapping.Catalog.Server.MariaDB
	own, keys := t.rowKeyPairs(t.d.Quote(t.Alias))
	found := fmt.Sprintf("%s IN (SELECT %s FROM (%s) %s)", bracket(", ", own), strings.Join(keys, ", "), w.foundRows(c.candidates), keysAlias)
	rest := t.allOf(c.candidates.rest, sound).String()
	// A row that was found has passed the mapping's `where`.
	if !c.candidates.exact || t.root.Rows.Computes && rest != Always {
		rest = t.ofCallersRow(rest)
	}
	return "(" + w.where(t.parse(rest), found) + ")"
}

// stagesNeeded runs the recursions to measure their depth. MariaDB ends one after 1,000 rounds by default, and more stages then reach further.
func (c *Condition) stagesNeeded(ctx context.Context, db Database, recursions []string) (stages int, err error) {
	const maxStages = 8 // MariaDB's time to prepare a statement doubles with each.
	if !c.t.Mapping.Catalog.Server.MariaDB || recursions == nil {
		return 1, nil
	}
	counts := mapSlice(recursions, func(walk string) string { return "(SELECT COUNT(*) FROM (" + walk + ") walk)" })
	err = c.run("measuring the depth of hierarchies", c.t.newWriter(), "SELECT "+strings.Join(counts, ", "), func(sql string, args []any) error {
		stages, err = db.StagesNeeded(ctx, sql, args, maxStages)
		return err
	})
	if err == nil && stages == 0 {
		return 0, ErrTooDeep
	}
	return stages, err
}
