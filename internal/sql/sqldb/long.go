package sqldb

import (
	"context"
	"fmt"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/admission"
)

type longKey struct{}

// Long returns a context for statements that may run for long, such as those of a list. Together they get only
// some of a pool's connections, so that other reads never wait for them.
//
// A Tx that begins in this context counts until its End. Do not start more long work while holding one: it may wait for that Tx.
func Long(ctx context.Context) context.Context { return context.WithValue(ctx, longKey{}, true) }

func isLong(ctx context.Context) bool { return ctx.Value(longKey{}) != nil }

// shares divides a pool between long work and the rest. Each channel holds one element for each connection in use.
// Callers wait at a channel in order of arrival, whereas database/sql would choose among them at random.
type shares struct{ long, short chan struct{} }

// newShares gives long work two thirds of the connections, and a second connection if the pool is meant to have one.
// It also returns how many the pool must be able to open.
func newShares(maxConnections int) (_ shares, poolSize int) {
	poolSize = max(maxConnections, 2)
	reserved := (poolSize-1)/3 + 1
	return shares{long: make(chan struct{}, poolSize-reserved), short: make(chan struct{}, maxConnections)}, poolSize
}

// takeShare waits until the work may have a connection. ctx must have a deadline.
// The caller receives from the returned channel when the work ends.
func (db *DB) takeShare(ctx context.Context) (chan struct{}, error) {
	share := db.shares.short
	if isLong(ctx) {
		share = db.shares.long
	}
	select {
	case share <- struct{}{}: // It has room only if nobody waits.
		return share, nil
	default:
	}
	var tooLate <-chan time.Time
	if share == db.shares.long {
		// A long statement that started with less than a quarter of its time would probably run in vain.
		deadline, _ := ctx.Deadline()
		tooLate = time.After(time.Until(deadline) / 4 * 3)
	} else {
		db.waiting.Add(1)
		defer db.waiting.Add(-1)
	}
	select {
	case share <- struct{}{}:
		return share, nil
	case <-tooLate:
		return nil, fmt.Errorf("%w: lists and filters are using all %d of the connections that they may have (max_connections); try again",
			admission.ErrOverloaded, cap(share))
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
