package sqldb

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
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

func (c *stdlibConn) query(ctx context.Context, statement Statement) (rows []Row, err error) {
	args := make([]driver.NamedValue, len(statement.Args))
	for i, arg := range statement.Args {
		args[i] = driver.NamedValue{Ordinal: i + 1, Value: arg}
		if _, unsigned := arg.(uint64); !unsigned { // The converter refuses a large one.
			if args[i].Value, err = driver.DefaultParameterConverter.ConvertValue(arg); err != nil {
				return nil, err
			}
		}
	}
	err = c.withResult(ctx, statement.SQL, args, func(result driver.Rows) error {
		rows, err = readRows(ctx, result)
		return err
	})
	return rows, err
}

// withResult goes straight to the driver, because sql.Rows starts a goroutine for each statement to watch its context.
func (c *stdlibConn) withResult(ctx context.Context, query string, args []driver.NamedValue, read func(driver.Rows) error) error {
	return c.conn.Raw(func(raw any) error {
		conn, _ := raw.(*preparingConn)
		result, err := conn.QueryContext(ctx, query, args)
		if err != nil {
			return err
		}
		err = read(result)
		return cmp.Or(err, result.Close())
	})
}

// readRows looks at the context between rows, since SQLite's driver does so only until the first.
func readRows(ctx context.Context, result driver.Rows) ([]Row, error) {
	values := make([]driver.Value, len(result.Columns()))
	var rows []Row
	for ctx.Err() == nil {
		if err := result.Next(values); err == io.EOF { //nolint:errorlint // An error that wraps io.EOF is a broken connection.
			return rows, nil
		} else if err != nil {
			return nil, err
		}
		row := make(Row, len(values))
		for i, value := range values {
			if err := row[i].set(value); err != nil {
				return nil, err
			}
		}
		rows = append(rows, row)
	}
	return nil, ctx.Err()
}

func (c *Cell) set(value driver.Value) error {
	switch value := value.(type) {
	case nil:
	case int64:
		c.Kind, c.Int = Int, value
	case uint64:
		if c.Kind, c.Int = Int, int64(value); value > math.MaxInt64 {
			*c = Cell{Kind: Text, Text: strconv.FormatUint(value, 10)}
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

func (c *preparingConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if isLongBlock(query) {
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
