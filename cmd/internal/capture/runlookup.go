package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"
)

const (
	// lookupTime is what the lookups of one batch may take together, since all its other changes wait for them.
	lookupTime = 3 * time.Second
	// lookupLockTimeout is how long a lookup waits for a table that a migration holds.
	lookupLockTimeout = 200 * time.Millisecond
)

// needsLookups reports whether the mapping has a join, or an `expr` in an id.
func (s *Source) needsLookups() bool {
	return slices.ContainsFunc(usesOf(s.mapping), func(u use) bool { return len(u.Scans) > 1 || expressionsOf(u.Owner) != nil })
}

// prepareLookups lets the first batch name entities. If it fails, that batch names whole types, and check says why.
func (r *relay) prepareLookups(ctx context.Context, conn *pgx.Conn) {
	if r.source.needsLookups() {
		ctx, cancel := context.WithTimeout(ctx, batchTimeout)
		defer cancel()
		found, _ := r.source.inspect(ctx, conn)
		r.lookups = found.plan.lookups()
	}
}

// waitingLookup is the changes that ask for one lookup.
type waitingLookup struct {
	Type types.EntityType
	Name string
	Seqs []int64
}

// takeLookups deletes changes that need a lookup, and adds their entities to the batch, or their type if the lookup fails.
func (r *relay) takeLookups(ctx context.Context, tx pgx.Tx, changed batch) error {
	rows, err := tx.Query(ctx, fmt.Sprintf(`SELECT type, coalesce(lookup[1], ''), array_agg(seq)
		FROM (SELECT * FROM %s.changes WHERE lookup IS NOT NULL ORDER BY seq LIMIT %d FOR UPDATE SKIP LOCKED) AS taken
		GROUP BY 1, 2 ORDER BY count(*), 2`, r.source.Schema, rowsPerBatch))
	if err != nil {
		return err
	}
	waiting, err := pgx.CollectRows(rows, pgx.RowToStructByPos[waitingLookup])
	if err != nil || len(waiting) == 0 {
		return err
	}
	var taken []int64
	var failure error
	deadline := time.Now().Add(r.lookupTime)
	for _, w := range waiting {
		if taken = append(taken, w.Seqs...); changed.hasAll(w.Type) {
			continue
		}
		ids, err := r.source.runLookup(ctx, tx, r.lookups[w.Name], w.Seqs, time.Until(deadline))
		if err != nil {
			changed.addAll(w.Type)
			failure = cmp.Or(failure, fmt.Errorf("`%s`: %w", w.Type, err))
		}
		changed.add(w.Type, ids)
	}
	r.coarse.Report(ctx, failure)
	// Not sooner: a lookup may read the changes of another.
	_, err = tx.Exec(ctx, "DELETE FROM "+r.source.Schema+".changes WHERE seq = ANY ($1::int8[])", taken)
	return err
}

// runLookup returns ids, and stops once there are too many for an event. It leaves the transaction as it was, with no lock on the tables.
func (s *Source) runLookup(ctx context.Context, tx pgx.Tx, l *lookup, seqs []int64, limit time.Duration) (ids []string, err error) {
	switch {
	case l == nil:
		return nil, errors.New("the change was written by the triggers of another mapping")
	case limit < time.Millisecond:
		return nil, errors.New("the other lookups of its batch left no time")
	case l.readsView && s.otherRole:
		return nil, errors.New("the way from the changed row to the id leads through a view, which may show other rows under `capture_dsn`")
	}
	// With row_security off, a query fails where a policy would hide rows. Only the source's own role may miss those.
	_, err = tx.Exec(ctx, fmt.Sprintf("SAVEPOINT lookup; SET LOCAL transaction_read_only = on; SET LOCAL row_security = %t; "+
		"SET LOCAL lock_timeout = %d; SET LOCAL statement_timeout = %d",
		s.rowSecurity && !s.otherRole, lookupLockTimeout.Milliseconds(), limit.Milliseconds()))
	if err == nil {
		err = tx.QueryRow(ctx, fmt.Sprintf("SELECT array_remove(ARRAY(%s LIMIT %d), NULL)", l.sql, maxUIDs+2), seqs).Scan(&ids)
	}
	_, undone := tx.Exec(ctx, "ROLLBACK TO lookup; RELEASE lookup")
	return ids, cmp.Or(err, undone)
}

// noteFailingLookups tries each lookup on no rows, which shows a missing right.
func (p *Plan) noteFailingLookups(ctx context.Context, conn *pgx.Conn) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		for _, t := range p.tables {
			for _, w := range t.watches {
				if w.lookup == nil {
					continue
				}
				if _, err := p.source.runLookup(ctx, tx, w.lookup, []int64{}, lookupTime); err != nil {
					p.note("a relay under this role cannot tell which entities a change to %s reaches, and invalidates every `%s`: %v", t.Name, w.entityType, err)
				}
			}
		}
		return nil
	})
}
