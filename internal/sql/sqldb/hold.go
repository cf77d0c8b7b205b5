package sqldb

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

type holdKey struct{ db *DB }

// heldSnapshot is a transaction that a context carries. It begins with its first statement.
type heldSnapshot struct {
	db       *DB
	deadline time.Time

	mutex   sync.Mutex
	conn    *heldConnection
	session int64 // MySQL's number for the connection
	failed  error
}

// Hold returns a context in which every Read of this database sees one snapshot, and counts as Long.
// ctx must have a deadline, which takes the place of the timeout for a statement.
func (db *DB) Hold(ctx context.Context) (_ context.Context, release func()) {
	h := &heldSnapshot{db: db}
	h.deadline, _ = ctx.Deadline()
	return context.WithValue(ctx, holdKey{db}, h), h.release
}

// Holds reports whether ctx comes from Hold.
func (db *DB) Holds(ctx context.Context) bool { return ctx.Value(holdKey{db}) != nil }

// read fails for good after one failure, since the snapshot may be gone.
func (h *heldSnapshot) read(ctx context.Context, statements []Statement) (results [][]Row, err error) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.conn == nil && h.failed == nil {
		var conn heldConnection
		if conn, h.failed = h.db.connect(Long(ctx), h.begin); h.failed == nil {
			h.conn = &conn
		}
	}
	if h.failed != nil {
		return nil, h.failed
	}
	if results, err = h.conn.Read(ctx, statements...); err != nil {
		h.failed = h.db.callerError(ctx, ctx, err)
	}
	return results, h.failed
}

// begin lets statements run until just after the deadline. The server then ends one even if this process has died.
func (h *heldSnapshot) begin(ctx context.Context, conn connection) error {
	if err := conn.begin(ctx); err != nil {
		return err
	}
	limit := min(max(time.Until(h.deadline), 0)+time.Second, math.MaxInt32*time.Millisecond)
	switch h.db.dialect {
	case sqldialect.Postgres:
		_, err := Query(ctx, conn, "SELECT set_config('statement_timeout', $1, true)", limit.Milliseconds())
		return err
	case sqldialect.MySQL:
		setting := fmt.Sprint("SET max_execution_time = ", limit.Milliseconds())
		if h.db.IsMariaDB() {
			setting = fmt.Sprintf("SET max_statement_time = %f", limit.Seconds())
		}
		results, err := conn.Read(ctx, Statement{SQL: setting}, Statement{SQL: "SELECT CONNECTION_ID()"})
		if err == nil {
			h.session = results[1][0][0].Int
		}
		return err
	}
	return nil
}

func (h *heldSnapshot) release() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.conn == nil {
		return
	}
	ctx, cancel := h.db.withTimeout(context.Background())
	defer cancel()
	// A MySQL connection would keep the long timeout, so it is closed. That alone does not end a statement which is running.
	h.conn.release(h.session == 0 && h.conn.rollback(ctx) == nil)
	if h.session != 0 && h.failed != nil {
		_, _ = Query(ctx, h.db, fmt.Sprint("KILL QUERY ", h.session)) // It fails if the session has ended.
	}
	h.conn, h.failed = nil, context.Canceled
}
