package sqldb

import (
	"context"
	"errors"
)

// ResultType returns the driver's name for the type of a statement's first column. MySQL tells the type of an expression in no other way.
func (db *DB) ResultType(ctx context.Context, sql string) (name string, err error) {
	conn, err := db.connect(ctx, func(ctx context.Context, conn connection) error {
		stdlib, able := conn.(*stdlibConn)
		if !able {
			return errors.ErrUnsupported
		}
		name, err = stdlib.resultType(ctx, sql)
		return err
	})
	if err != nil {
		return "", err
	}
	conn.release(true)
	return name, nil
}

func (c *stdlibConn) resultType(ctx context.Context, sql string) (string, error) {
	result, err := c.conn.QueryContext(ctx, sql)
	if err != nil {
		return "", err
	}
	defer func() { _ = result.Close() }()
	columns, err := result.ColumnTypes()
	if err != nil {
		return "", err
	}
	return columns[0].DatabaseTypeName(), result.Err()
}
