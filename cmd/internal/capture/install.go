package capture

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Install runs the plan's SQL.
func (p *Plan) Install(ctx context.Context) error {
	script, err := p.SQL()
	if err != nil {
		return err
	}
	return p.source.alter(ctx, script)
}

// Uninstall removes the triggers and the tables.
func (s *Source) Uninstall(ctx context.Context) error {
	return s.alter(ctx, "SET LOCAL lock_timeout = '5s'; DROP SCHEMA IF EXISTS "+s.Schema+" CASCADE")
}

func (s *Source) alter(ctx context.Context, script string) error {
	_, err := connected(ctx, s, func(conn *pgx.Conn) (pgconn.CommandTag, error) { return conn.Exec(ctx, script) })
	switch sqlState(err) {
	case insufficientPrivilege, readOnly:
		return fmt.Errorf("%w; give --capture-dsn for a role that owns the tables and may create a schema, on the primary", err)
	case lockTimeout, deadlock:
		return fmt.Errorf("%w; a transaction was holding one of the tables, and nothing has changed: try again", err)
	}
	return err
}

const (
	insufficientPrivilege = "42501"
	undefinedTable        = "42P01"
	readOnly              = "25006"
	lockTimeout           = "55P03"
	deadlock              = "40P01"
)

func sqlState(err error) string {
	if failure, is := errors.AsType[*pgconn.PgError](err); is {
		return failure.Code
	}
	return ""
}
