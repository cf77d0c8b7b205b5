package sqldb

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// stdlibPool serves the databases that have a database/sql driver.
type stdlibPool struct {
	db        *sql.DB
	size      int
	beginSQL  string // starts a transaction
	failureOf func(error) failureKind
	// mariaDB is nil for SQLite.
	mariaDB *atomic.Bool
}

func newStdlibPool(connector preparingConnector, size int, beginSQL string, failureOf func(error) failureKind) *stdlibPool {
	db := sql.OpenDB(connector)
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	db.SetConnMaxLifetime(time.Hour)
	return &stdlibPool{db: db, size: size, beginSQL: beginSQL, failureOf: failureOf}
}

func (p *stdlibPool) classify(err error) failureKind { return p.failureOf(err) }
func (p *stdlibPool) close()                         { _ = p.db.Close() }

func (p *stdlibPool) reset() {
	p.db.SetMaxIdleConns(0)
	p.db.SetMaxIdleConns(p.size)
}

func (p *stdlibPool) acquire(ctx context.Context) (connection, error) {
	conn, err := p.db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	return &stdlibConn{conn, p}, nil
}

type stdlibConn struct {
	conn *sql.Conn
	pool *stdlibPool
}

// begin does not use sql.Tx, which would roll back when ctx ends. The transaction must last for all rounds of a request.
func (c *stdlibConn) begin(ctx context.Context) error {
	_, err := c.conn.ExecContext(ctx, c.pool.beginSQL)
	return err
}

func (c *stdlibConn) rollback(ctx context.Context) error {
	_, err := c.conn.ExecContext(ctx, "ROLLBACK")
	return err
}

func (c *stdlibConn) release(reusable bool) {
	if !reusable {
		_ = c.conn.Raw(func(any) error { return driver.ErrBadConn })
	}
	_ = c.conn.Close()
}

func (c *stdlibConn) Read(ctx context.Context, statements ...Statement) ([][]Row, error) {
	if c.pool.mariaDB != nil && c.pool.mariaDB.Load() && fitOneBlock(statements) {
		results, err := c.readBlock(ctx, statements)
		if err == nil && len(results) == len(statements) {
			return results, nil
		}
		if err != nil && c.pool.classify(err) == lostConnection {
			return nil, err
		}
		// A proxy may not take blocks. Any other error comes again below.
	}
	results := make([][]Row, len(statements))
	for i, statement := range statements {
		var err error
		if results[i], err = c.query(ctx, statement); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (c *stdlibConn) query(ctx context.Context, statement Statement) ([]Row, error) {
	result, err := c.conn.QueryContext(ctx, statement.SQL, statement.Args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = result.Close() }()
	return scanRows(result)
}

func scanRows(result *sql.Rows) ([]Row, error) {
	columns, err := result.Columns()
	if err != nil {
		return nil, err
	}
	var rows []Row
	targets := make([]any, len(columns))
	for result.Next() {
		row := make(Row, len(columns))
		for i := range row {
			targets[i] = (*scannedCell)(&row[i])
		}
		if err := result.Scan(targets...); err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, result.Err()
}

type scannedCell Cell

func (c *scannedCell) Scan(value any) error {
	switch value := value.(type) {
	case nil:
	case int64:
		c.Kind, c.Int = Int, value
	case uint64:
		if c.Kind, c.Int = Int, int64(value); value > math.MaxInt64 {
			*c = scannedCell{Kind: Text, Text: strconv.FormatUint(value, 10)}
		}
	case float64:
		c.Kind, c.Text = Float, strconv.FormatFloat(value, 'f', -1, 64)
	case string:
		c.Kind, c.Text = Text, value
	case []byte:
		c.Kind, c.Text = Text, string(value)
	default:
		return fmt.Errorf("the driver returned a %T", value)
	}
	return nil
}

// driverConn is what both drivers' connections can do.
type driverConn interface {
	driver.Conn
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
	driver.SessionResetter
	driver.Validator
}

// preparingConnector makes connections that keep their prepared statements.
// With sql.Stmt, a bounded cache could close a statement that another goroutine is about to use.
type preparingConnector struct {
	driver.Connector
	setUp func(context.Context, driverConn) error
}

func (p preparingConnector) Connect(ctx context.Context) (driver.Conn, error) {
	opened, err := p.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	conn, able := opened.(driverConn)
	if !able {
		return nil, errors.Join(fmt.Errorf("the driver's %T lacks a method", opened), opened.Close())
	}
	if err := p.setUp(ctx, conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	prepared, err := simplelru.NewLRU(preparedPerConnection, func(_ string, statement driver.Stmt) { _ = statement.Close() })
	return &preparingConn{conn, prepared}, err
}

type preparingConn struct {
	driverConn
	prepared *simplelru.LRU[string, driver.Stmt]
}

// CheckNamedValue lets a large uint64 through, which database/sql would refuse.
func (*preparingConn) CheckNamedValue(value *driver.NamedValue) error {
	if _, unsigned := value.Value.(uint64); unsigned {
		return nil
	}
	return driver.ErrSkip
}

func (c *preparingConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if strings.HasPrefix(query, blockStart) { // There are too many combinations of tables to prepare each.
		return c.driverConn.QueryContext(ctx, query, args)
	}
	statement, known := c.prepared.Get(query)
	if !known {
		var err error
		if statement, err = c.PrepareContext(ctx, query); err != nil {
			return nil, err
		}
		c.prepared.Add(query, statement)
	}
	querier, able := statement.(driver.StmtQueryContext)
	if !able {
		return nil, fmt.Errorf("the driver's %T takes no context", statement)
	}
	rows, err := querier.QueryContext(ctx, args)
	if err != nil {
		c.prepared.Remove(query)
	}
	return rows, err
}

func (c *preparingConn) Close() error {
	c.prepared.Purge()
	return c.driverConn.Close()
}
