package sqldb

import (
	"context"
	"sync"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// maxIdleTx is how long a Tx may leave its connection unused while others wait for one.
const maxIdleTx = 50 * time.Millisecond

// Tx reads one snapshot. It is for one goroutine at a time.
//
// Its request may be waiting for another source, which hangs. So a Tx that is idle gives its connection to those who wait for one.
// Its next Read returns facts.ErrRestart, and the one after that begins a new snapshot, which is kept until End.
type Tx struct {
	db *DB

	mutex     sync.Mutex // shared with the timer
	conn      heldConnection
	state     txState
	idleTimer *time.Timer // nil in the second snapshot
	failed    error
}

type txState uint8

const (
	txOpen       txState = iota
	txGivenUp            // and the caller does not know yet
	txRestarting         // the caller has been told
	txEnded
)

// Begin takes a connection until End.
func (db *DB) Begin(ctx context.Context) (*Tx, error) {
	tx := &Tx{db: db}
	if err := tx.begin(ctx); err != nil {
		return nil, err
	}
	tx.mutex.Lock()
	defer tx.mutex.Unlock()
	tx.idleTimer = time.AfterFunc(maxIdleTx, tx.giveUpIfWanted)
	return tx, nil
}

func (tx *Tx) begin(ctx context.Context) (err error) {
	if tx.conn, err = tx.db.connect(ctx, func(ctx context.Context, conn connection) error { return conn.begin(ctx) }); err == nil {
		tx.state = txOpen
	}
	return err
}

// Read implements Reader. After a failure the snapshot may be gone, so every later call fails too.
func (tx *Tx) Read(ctx context.Context, statements ...Statement) ([][]Row, error) {
	tx.mutex.Lock()
	defer tx.mutex.Unlock()
	switch {
	case tx.failed != nil:
		return nil, tx.failed
	case tx.state == txGivenUp:
		tx.state, tx.idleTimer = txRestarting, nil
		return nil, facts.ErrRestart
	case tx.state == txRestarting:
		if tx.failed = tx.begin(ctx); tx.failed != nil {
			return nil, tx.failed
		}
	case tx.idleTimer != nil:
		tx.idleTimer.Stop()
		defer tx.idleTimer.Reset(maxIdleTx)
	}
	bounded, cancel := tx.db.withTimeout(ctx)
	defer cancel()
	results, err := tx.conn.Read(bounded, statements...)
	if err != nil {
		tx.failed = tx.db.callerError(ctx, bounded, err)
		return nil, tx.failed
	}
	return results, nil
}

func (tx *Tx) giveUpIfWanted() {
	tx.mutex.Lock()
	defer tx.mutex.Unlock()
	switch {
	case tx.state != txOpen || tx.idleTimer == nil:
	case tx.db.waiting.Load() > 0:
		tx.release(txGivenUp)
	default:
		tx.idleTimer.Reset(maxIdleTx)
	}
}

// End gives the connection back.
func (tx *Tx) End() {
	tx.mutex.Lock()
	defer tx.mutex.Unlock()
	if tx.idleTimer != nil {
		tx.idleTimer.Stop()
	}
	tx.release(txEnded)
}

func (tx *Tx) release(next txState) {
	if tx.state == txOpen {
		ctx, cancel := tx.db.withTimeout(context.Background())
		defer cancel()
		tx.conn.release(tx.conn.rollback(ctx) == nil)
	}
	tx.state = next
}
