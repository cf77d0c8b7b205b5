package capture

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const reinstall = "run `shingle capture install` again"

// Status is the state of an installation.
type Status struct {
	Waiting int64         // changes that no relay has published yet
	Oldest  time.Duration // the age of the first of them
	// Outdated, unless nil, says why the triggers may be missing changes, or may have missed some.
	Outdated error
	// Notes are those that installing again would give.
	Notes []string
}

// Status inspects the installation. It fails if there is none, or if its format is not this version's.
func (s *Source) Status(ctx context.Context) (Status, error) {
	return connected(ctx, s, func(conn *pgx.Conn) (status Status, err error) {
		found, err := s.inspect(ctx, conn)
		if err != nil {
			return status, err
		}
		status.Outdated = found.outdated
		if found.outdated == nil {
			status.Outdated = found.migrated()
			if err := found.plan.finishNotes(ctx, conn); err != nil {
				return status, err
			}
			if err := found.plan.noteFailingLookups(ctx, conn); err != nil {
				return status, err
			}
			status.Notes = found.plan.Notes
		}
		var seconds float64
		err = conn.QueryRow(ctx, "SELECT count(*), coalesce(extract(epoch FROM now() - min(at)), 0)::float8 FROM "+s.Schema+".changes").
			Scan(&status.Waiting, &seconds)
		status.Oldest = time.Duration(seconds * float64(time.Second))
		return status, err
	})
}

type installation struct {
	Options
	digest      string
	definitions definitions // nil if the release that installed it kept none
}

var errNotInstalled = errors.New("change capture is not installed")

func (s *Source) installed(ctx context.Context, conn *pgx.Conn) (installation, error) {
	var found installation
	var version int
	err := conn.QueryRow(ctx, "SELECT format FROM "+s.Schema+".installation").Scan(&version)
	switch {
	case sqlState(err) == undefinedTable || errors.Is(err, pgx.ErrNoRows):
		return found, fmt.Errorf("%w (there is no %s.installation): run `shingle capture install`", errNotInstalled, s.Schema)
	case err != nil:
		return found, err
	case version != format:
		return found, fmt.Errorf("%s has format %d, and this version of Shingle knows only format %d", s.Schema, version, format)
	}
	// An older installation has no column "definitions". Reading it through to_jsonb gives NULL instead of an error.
	err = conn.QueryRow(ctx, "SELECT digest, ignored, silent, to_jsonb(i) -> 'definitions' FROM "+s.Schema+".installation i").
		Scan(&found.digest, &found.Ignore, &found.Silent, &found.definitions)
	return found, err
}

// inspection compares an installation with what would be installed now.
type inspection struct {
	installed installation
	// outdated, unless nil, says why the triggers miss changes. The fields after it are then unset.
	outdated    error
	plan        *Plan
	definitions definitions
}

// inspect reads one snapshot, so that no migration falls between the plan and the definitions.
func (s *Source) inspect(ctx context.Context, conn *pgx.Conn) (found inspection, err error) {
	const begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL jit = off; SET LOCAL lock_timeout = '5s'"
	tx, err := conn.BeginTx(ctx, pgx.TxOptions{BeginQuery: begin})
	if err != nil {
		return found, err
	}
	defer func() { _ = tx.Rollback(ctx) }()
	if found.installed, err = s.installed(ctx, conn); err != nil {
		return found, err
	}
	plan, err := s.plan(ctx, conn, found.installed.Options)
	if err == nil {
		err = plan.compare(ctx, conn, found.installed)
	}
	if conn.IsClosed() {
		return found, err
	}
	if found.outdated = err; err == nil {
		found.plan = plan
		found.definitions, err = plan.readDefinitions(ctx, conn)
		return found, err
	}
	return found, nil
}

// migrated names what was altered since the installation, although the triggers still fit.
func (i inspection) migrated() error {
	changed := i.definitions.changedSince(i.installed.definitions)
	if i.installed.definitions == nil || len(changed) == 0 {
		return nil
	}
	return fmt.Errorf("a migration has altered %s since the triggers were installed, which can change values with no trigger firing: %s",
		strings.Join(changed, ", "), reinstall)
}

// compare says how the installed triggers differ from the plan's.
func (p *Plan) compare(ctx context.Context, conn *pgx.Conn, installed installation) error {
	triggers := p.partitionTriggers()
	for _, f := range p.functions() {
		triggers = append(triggers, f.Triggers...)
	}
	var tables, names []string
	for _, t := range triggers {
		tables, names = append(tables, t.Table), append(names, t.Name)
	}
	const firstBrokenTrigger = `SELECT relation, name, coalesce(tgenabled::text, 'D')
		FROM unnest($1::text[], $2::text[]) AS wanted (relation, name)
		LEFT JOIN pg_trigger ON tgrelid = to_regclass(relation) AND tgname = name
		WHERE tgenabled IS DISTINCT FROM 'A' ORDER BY 1, 2 LIMIT 1`
	var table, name, state string
	var problem string
	switch err := conn.QueryRow(ctx, firstBrokenTrigger, tables, names).Scan(&table, &name, &state); {
	case errors.Is(err, pgx.ErrNoRows):
	case err != nil:
		return err
	case state == "D":
		problem = fmt.Sprintf("the trigger %s on %s is missing or disabled", name, table)
	default:
		problem = fmt.Sprintf("the trigger %s on %s is no longer enabled ALWAYS, so session_replication_role decides whether it fires", name, table)
	}
	switch changed := p.digest() != installed.digest; {
	case changed && problem != "":
		return fmt.Errorf("the mapping or the tables have changed since the triggers were installed, and %s: %s", problem, reinstall)
	case changed:
		return errors.New("the mapping or the tables have changed since the triggers were installed: " + reinstall)
	case problem != "":
		return errors.New(problem + ": " + reinstall)
	}
	return nil
}
