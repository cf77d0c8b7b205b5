package sqldb

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// poolerSupport says whether a pooler keeps a client's prepared statements, and prepares them on whichever server connection it hands out.
type poolerSupport uint8

const (
	supportUnknown poolerSupport = iota
	supportsPrepared
	supportsUnnamedOnly
)

// isRenamedSQL tells whether the server knows this statement only by names that PgBouncer gave it. For repeat(), see setUpSession.
const isRenamedSQL = `SELECT bool_and(name LIKE 'PGBOUNCER%'), length(repeat('x', 1000000)) FROM pg_prepared_statements WHERE statement = current_query()`

// pauseAfterFailedTest keeps a pooler usable that hangs up on a named statement.
const pauseAfterFailedTest = time.Minute

// testPooler finds out, once for each connection, whether statements may be prepared. A PgBouncer that keeps them gives them names of its own.
// The test's statement is prepared and dropped in one transaction, so any other pooler is left with nothing.
func (c *postgresConn) testPooler(ctx context.Context) error {
	if !c.pooler || c.prepared.support != supportUnknown {
		return nil
	}
	if failed := c.testFailed.Load(); failed != nil && time.Since(*failed) < pauseAfterFailedTest {
		return nil
	}
	const name = "shingle_test"
	pipeline := c.conn.StartPipeline(ctx)
	pipeline.SendDeallocate(name) // A test that was cancelled may have left it.
	pipeline.SendPrepare(name, isRenamedSQL, nil)
	pipeline.SendQueryPrepared(name, nil, nil, binaryResults)
	pipeline.SendDeallocate(name)
	results, err := receive(pipeline, []Statement{{SQL: isRenamedSQL}}, 1)
	switch err = errors.Join(err, pipeline.Close()); {
	case err != nil:
		c.testFailed.Store(new(time.Now()))
		if c.conn.IsClosed() {
			return err
		}
	case len(results[0]) == 1 && results[0][0][0].True():
		c.prepared.support = supportsPrepared
	default:
		c.prepared.support = supportsUnnamedOnly
	}
	return nil
}

// mayPrepare reports whether the statement may outlive its transaction.
func (c *postgresConn) mayPrepare(statement Statement) bool {
	return !c.pooler || statement.FixedTypes && c.prepared.support == supportsPrepared
}

// poolerStoppedPreparing recognises a statement's name that is unknown or taken, as after `max_prepared_statements` is set to 0.
func (p *postgresPool) poolerStoppedPreparing(err *pgconn.PgError) bool {
	return p.pooler && (err.Code == "26000" || err.Code == "42P05")
}
