package sqlfilter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Database runs the statements of a Condition. See sqlread.Source.
type Database interface {
	SelectPage(ctx context.Context, mapping *sqlmap.Mapping, used []sqlmap.Rows, sql string, args []any) (ids []types.String, leftOut map[types.String]bool, err error)
	SelectValue(ctx context.Context, sql string, args []any) (*string, error)
	StagesNeeded(ctx context.Context, sql string, args []any, most int) (int, error)
}

// Statement is one that a Condition has run.
type Statement struct {
	Purpose  string
	SQL      string
	Args     []any
	Duration time.Duration
}

// ErrTooLarge marks a statement that was not sent, since it could exhaust the database.
var ErrTooLarge = errors.New("the policies make too large a statement")

// run binds a statement, checks its size and records it.
func (c *Condition) run(purpose string, w *writer, marked string, send func(sql string, args []any) error) error {
	sql, args := c.t.bind(marked, 0)
	if err := w.checkSize(sql, len(args)); err != nil {
		return err
	}
	began := time.Now()
	err := send(sql, args)
	c.Statements = append(c.Statements, Statement{purpose, sql, args, time.Since(began)})
	return err
}

func (c *Condition) selectValue(ctx context.Context, db Database, purpose string, w *writer, marked string) (value *string, err error) {
	err = c.run(purpose, w, marked, func(sql string, args []any) error {
		value, err = db.SelectValue(ctx, sql, args)
		return err
	})
	return value, err
}

// checkSize holds the limits that docs/listing.md states.
func (w *writer) checkSize(sql string, parameters int) error {
	maxParameters, maxTables, maxWalks := 60_000, 2000, 256
	switch w.d {
	case sqldialect.SQLite:
		if maxParameters = 30_000; w.recursions != nil { // It refuses a WITH that comes after more.
			maxTables = 1000
		}
	case sqldialect.MySQL: // Each walk has temporary tables, which can take 16 MB.
		maxWalks = 32
	}
	for _, size := range []struct {
		what       string
		count, max int
	}{
		{"bytes of SQL", len(sql), 4 << 20},
		{"parameters", parameters, maxParameters},
		{"walks of a hierarchy", len(w.recursions), maxWalks},
		{"tables and subqueries", strings.Count(sql, " FROM ") + strings.Count(sql, " JOIN "), maxTables},
	} {
		if size.count > size.max {
			return fmt.Errorf("%w: it has %d %s, and the limit is %d. Policies that differ only in their entities, as the links of one template do, "+
				"share their SQL; those that differ in other values too do not", ErrTooLarge, size.count, size.what, size.max)
		}
	}
	return nil
}

// MissingIndexes lists, as "table (columns)", the indexes that would let the known side find the rows.
func (c *Condition) MissingIndexes() []string {
	return slices.Compact(slices.Sorted(slices.Values(c.t.missingIndexes(c.t.rootScope(), c.allowed))))
}
