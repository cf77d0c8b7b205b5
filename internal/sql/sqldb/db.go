// Package sqldb runs read-only statements on Postgres, MySQL and SQLite through one small interface.
// It pools connections, prepares each statement once on each, and keeps the password out of every error.
//
// Start reading at Open. Each database has a file that opens a pool and classifies its errors: postgres.go uses pgx directly,
// while mysql.go and sqlite.go use database/sql through stdlib.go. A new database needs such a file, a case in Open,
// and a dialect in package sqldialect.
package sqldb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// The defaults of Options.
const (
	defaultMaxConnections = 10
	defaultTimeout        = 5 * time.Second
)

// preparedPerConnection bounds the server's memory; the statements used least recently are dropped.
const preparedPerConnection = 128

// Options says how to reach a database.
type Options struct {
	Dialect sqldialect.Dialect
	DSN     string
	// Dir is where the relative path of an SQLite file starts.
	Dir            string
	MaxConnections int
	// Timeout bounds one Read, with its wait for a connection.
	Timeout time.Duration
	// Pooler says that each Postgres transaction may run on another server connection, which others use too.
	Pooler bool
}

// Statement is SQL with its parameters, each a string, int64, uint64 or bool.
type Statement struct {
	SQL  string
	Args []any
	// FixedTypes says that no migration can change the types of its parameters or results. Only such a statement is prepared
	// behind a pooler, which shares it by its text and never prepares it anew.
	FixedTypes bool
	// NewSnapshot says that it and the statements after it must not share the snapshot of those before, unless a transaction holds them all.
	NewSnapshot bool
	// Arena, if set, holds the cells of its result on Postgres.
	Arena *Arena
}

// Reader is a DB or a Tx.
type Reader interface {
	// Read returns the rows of each statement. On Postgres they take one round trip and see one snapshot, but see NewSnapshot.
	Read(ctx context.Context, statements ...Statement) ([][]Row, error)
}

// Query runs one statement.
func Query(ctx context.Context, reader Reader, sql string, args ...any) ([]Row, error) {
	results, err := reader.Read(ctx, Statement{SQL: sql, Args: args})
	if err != nil {
		return nil, err
	}
	return results[0], nil
}

// pool is what each kind of database implements.
type pool interface {
	acquire(ctx context.Context) (connection, error)
	// reset drops the connections that are open.
	reset()
	classify(err error) failureKind
	close()
}

type connection interface {
	Reader
	// begin starts a transaction in which every statement sees one snapshot.
	begin(ctx context.Context) error
	rollback(ctx context.Context) error
	release(reusable bool)
}

// heldConnection is a connection in use, with the share of the pool that it counts towards.
type heldConnection struct {
	connection
	share chan struct{}
}

func (c heldConnection) release(reusable bool) {
	c.connection.release(reusable)
	<-c.share
}

// DB is a pool of connections. It is safe for concurrent use.
type DB struct {
	dialect sqldialect.Dialect
	pool    pool
	shares  shares
	// waiting counts the callers that wait for a connection, but for long work that waits for its share.
	waiting atomic.Int64
	timeout time.Duration
	secrets []string
	mariaDB atomic.Bool
	address
}

// address is what a DSN says of its database.
type address struct {
	identity string
	password string
}

// Open checks the options. It connects only when it is first used.
func Open(options Options) (*DB, error) {
	if options.DSN == "" {
		return nil, errors.New("`dsn` is empty")
	}
	options.MaxConnections = cmp.Or(options.MaxConnections, defaultMaxConnections)
	options.Timeout = cmp.Or(options.Timeout, defaultTimeout)
	db := &DB{dialect: options.Dialect, timeout: options.Timeout}
	db.shares, options.MaxConnections = newShares(options.MaxConnections)
	var err error
	switch options.Dialect {
	case sqldialect.Postgres:
		db.pool, db.address, err = openPostgres(options)
	case sqldialect.MySQL:
		db.pool, db.address, err = openMySQL(options, &db.mariaDB)
	default:
		db.pool, db.address, err = openSQLite(options)
	}
	db.secrets = secretsOf(options.DSN, db.password)
	if err != nil {
		return nil, db.redact(err)
	}
	return db, nil
}

// Dialect returns the database's dialect.
func (db *DB) Dialect() sqldialect.Dialect { return db.dialect }

// Timeout returns how long one Read may take.
func (db *DB) Timeout() time.Duration { return db.timeout }

// IsMariaDB reports whether the server is MariaDB. It is false until a statement has run.
func (db *DB) IsMariaDB() bool { return db.mariaDB.Load() }

// Identity tells databases, and their users, apart. It holds no secret.
func (db *DB) Identity() string { return db.identity }

// Close waits for the connections that are in use, and closes them all.
func (db *DB) Close() { db.pool.close() }

// Read implements Reader.
func (db *DB) Read(ctx context.Context, statements ...Statement) (results [][]Row, err error) {
	if h, holds := ctx.Value(holdKey{db}).(*heldSnapshot); holds {
		return h.read(ctx, statements)
	}
	conn, err := db.connect(ctx, func(ctx context.Context, conn connection) error {
		results, err = conn.Read(ctx, statements...)
		return err
	})
	if err != nil {
		return nil, err
	}
	conn.release(true)
	return results, nil
}

// connect takes a connection, calls first on it, and returns it if that succeeds. Idle connections are not pinged, which would
// cost a round trip. If the connection turns out to be dead, as after a restart, first is called once more on a new one.
func (db *DB) connect(ctx context.Context, first func(context.Context, connection) error) (_ heldConnection, err error) {
	bounded, cancel := db.withTimeout(ctx)
	defer cancel()
	share, err := db.takeShare(bounded)
	if err != nil {
		return heldConnection{}, db.callerError(ctx, bounded, fmt.Errorf("waiting for a connection: %w", err))
	}
	defer func() {
		if err != nil {
			<-share
		}
	}()
	for retried := false; ; retried = true {
		db.waiting.Add(1)
		conn, err := db.pool.acquire(bounded)
		db.waiting.Add(-1)
		if err != nil {
			return heldConnection{}, db.callerError(ctx, bounded, fmt.Errorf("%w: %w", errConnecting, err))
		}
		if err = first(bounded, conn); err == nil {
			return heldConnection{conn, share}, nil
		}
		lost := db.pool.classify(err) == lostConnection
		conn.release(!lost)
		if !lost || retried || bounded.Err() != nil {
			return heldConnection{}, db.callerError(ctx, bounded, err)
		}
		db.pool.reset()
	}
}

// withTimeout allows a tenth more than the server's own timeout. That one should come first, since it leaves the connection usable.
func (db *DB) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := db.timeout + db.timeout/10
	if deadline, has := ctx.Deadline(); has && time.Until(deadline) <= limit {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, limit)
}
