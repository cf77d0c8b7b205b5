package capture

import (
	"context"
	"errors"
	"fmt"
	"time"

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

// Status is the state of an installation.
type Status struct {
	Waiting int64         // changes that no relay has published yet
	Oldest  time.Duration // the age of the first of them
	// Outdated, unless nil, says why the triggers may be missing changes.
	Outdated error
}

// Status fails unless something is installed that this version can relay.
func (s *Source) Status(ctx context.Context) (Status, error) {
	return connected(ctx, s, func(conn *pgx.Conn) (status Status, err error) {
		installed, err := s.installed(ctx, conn)
		if err != nil {
			return status, err
		}
		status.Outdated = s.compare(ctx, conn, installed)
		var seconds float64
		err = conn.QueryRow(ctx, "SELECT count(*), coalesce(extract(epoch FROM now() - min(at)), 0)::float8 FROM "+s.Schema+".changes").
			Scan(&status.Waiting, &seconds)
		status.Oldest = time.Duration(seconds * float64(time.Second))
		return status, err
	})
}

type installation struct {
	Options
	digest string
}

func (s *Source) installed(ctx context.Context, conn *pgx.Conn) (installation, error) {
	var found installation
	var version int
	err := conn.QueryRow(ctx, "SELECT format FROM "+s.Schema+".installation").Scan(&version)
	switch {
	case sqlState(err) == undefinedTable || errors.Is(err, pgx.ErrNoRows):
		return found, fmt.Errorf("change capture is not installed (there is no %s.installation): run `shingle capture install`", s.Schema)
	case err != nil:
		return found, err
	case version != format:
		return found, fmt.Errorf("%s has format %d, and this version of Shingle knows only format %d", s.Schema, version, format)
	}
	err = conn.QueryRow(ctx, "SELECT digest, ignored, silent FROM "+s.Schema+".installation").Scan(&found.digest, &found.Ignore, &found.Silent)
	return found, err
}

// compare says how the installation differs from what would be installed now.
func (s *Source) compare(ctx context.Context, conn *pgx.Conn, installed installation) error {
	const advice = "run `shingle capture install` again"
	plan, err := s.plan(ctx, conn, installed.Options)
	if err != nil {
		return err
	}
	if plan.digest() != installed.digest {
		return errors.New("the mapping or the tables have changed since the triggers were installed: " + advice)
	}
	for _, f := range plan.functions() {
		for _, t := range f.Triggers {
			const query = `SELECT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = $1::text::regclass AND tgname = $2 AND tgenabled IN ('A', 'O'))`
			var fires bool
			if err := conn.QueryRow(ctx, query, t.Table, t.Name).Scan(&fires); err != nil {
				return err
			}
			if !fires {
				return fmt.Errorf("the trigger %s on %s is missing or disabled: %s", t.Name, t.Table, advice)
			}
		}
	}
	return nil
}
