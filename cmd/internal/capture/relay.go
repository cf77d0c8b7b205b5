package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	pollInterval = 500 * time.Millisecond
	// batchTimeout bounds one batch. It also bounds how long a relay that hangs can keep rows locked against other relays.
	batchTimeout = 15 * time.Second
	rowsPerBatch = 100_000
	// maxUIDs is how many entities of one type an event names. More become an event for the type.
	maxUIDs = 10_000
)

// Outlet is where a relay's events go.
type Outlet struct {
	// Publish returns once the event is stored.
	Publish func(context.Context, ledger.Event) error
	// Connected reports whether Publish can work. While it cannot, the relay does not connect to the database.
	Connected func() bool
	// Monitor, unless nil, records the health of the relays.
	Monitor *Monitor
}

// Start checks that capture is installed for each source, then relays their changes, through any outage, until stop is called.
func Start(ctx context.Context, sources []*Source, outlet Outlet, log *slog.Logger) (stop func(), err error) {
	for _, source := range sources {
		if _, err := connected(ctx, source, func(conn *pgx.Conn) (int, error) { return 0, source.checkRelayable(ctx, conn) }); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	for _, source := range sources {
		log.Info("relaying committed changes", "source", source.Name, "from", source.Schema+".changes")
		r := newRelay(source, outlet, log)
		r.report(ctx, nil)
		running.Go(func() { r.run(ctx) })
	}
	return func() { cancel(); running.Wait() }, nil
}

func (s *Source) checkRelayable(ctx context.Context, conn *pgx.Conn) error {
	_, err := s.installed(ctx, conn)
	if err == nil {
		_, err = conn.Exec(ctx, s.takeSQL(0, "true"))
	}
	if state := sqlState(err); state == insufficientPrivilege || state == readOnly {
		return fmt.Errorf("%w; the relay must read %s.installation and select, update and delete in %[2]s.changes: "+
			"grant that, or give `capture_dsn`", err, s.Schema)
	}
	return err
}

// takeSQL deletes changes that no other relay has locked. It returns each type with its changed ids, or with NULL for all ids.
func (s *Source) takeSQL(limit int, condition string) string {
	return fmt.Sprintf(`
WITH taken AS (
    DELETE FROM %s.changes WHERE seq IN (SELECT seq FROM %[1]s.changes WHERE %s ORDER BY seq LIMIT %d FOR UPDATE SKIP LOCKED)
    RETURNING type, id)
SELECT type, CASE WHEN count(id) = count(*) AND count(DISTINCT id) <= %d THEN array_agg(DISTINCT id) END
FROM taken GROUP BY type ORDER BY type`, s.Schema, condition, limit, maxUIDs)
}

// relay publishes the changes of one source. Only one goroutine uses it.
type relay struct {
	source           *Source
	outlet           Outlet
	log              *slog.Logger
	poll, lookupTime time.Duration

	failing, outdated, coarse bus.FailureLog
	notified                  bool
	last                      inspection
	inspected                 time.Time
	// lookups are those of the installed triggers. While there are none, a change that asks for one stands for its whole type.
	lookups map[string]*lookup
}

func newRelay(source *Source, outlet Outlet, log *slog.Logger) *relay {
	log = log.With("source", source.Name)
	return &relay{
		source: source, outlet: outlet, log: log, poll: pollInterval, lookupTime: lookupTime,
		failing:  bus.FailureLog{Log: log, Failing: "changes cannot be relayed, and wait in the database", Recovered: "changes are relayed again"},
		outdated: bus.FailureLog{Log: log, Failing: "changes may be missed, so every mapped type is invalidated each second", Recovered: "the capture triggers match the mapping again"},
		coarse:   bus.FailureLog{Log: log, Failing: "the entities of a changed row cannot be looked up, so their whole type is invalidated", Recovered: "the entities of changed rows are looked up again"},
	}
}

func (r *relay) run(ctx context.Context) {
	for ctx.Err() == nil {
		r.report(ctx, r.relayOnConnection(ctx))
		select {
		case <-ctx.Done():
		case <-time.After(pollInterval):
		}
	}
}

// report logs and records how a batch or a connection attempt ended.
func (r *relay) report(ctx context.Context, err error) {
	r.failing.Report(ctx, err)
	r.outlet.Monitor.update(r.source.Name, func(state *relayState) {
		if state.failure = err; err == nil {
			state.lastSuccess = time.Now()
		}
	})
}

// relayOnConnection relays over one connection until something fails.
func (r *relay) relayOnConnection(ctx context.Context) error {
	if !r.outlet.Connected() {
		return errors.New("NATS is not connected")
	}
	conn, err := r.source.connect(ctx, func(*pgconn.PgConn, *pgconn.Notification) { r.notified = true })
	if err != nil {
		return err
	}
	defer disconnect(conn)
	if err := r.listen(ctx, conn); err != nil {
		return err
	}
	r.inspected = time.Time{} // This may be another server, or the last connection may have ended with an uninstall.
	r.prepareLookups(ctx, conn)
	for checked := (time.Time{}); ; {
		r.notified = false
		took, err := r.publishBatch(ctx, conn)
		// The check comes second, so that it delays no waiting change. It also tells if a batch failed because of an uninstall.
		if time.Since(checked) > checkInterval || sqlState(err) == undefinedTable {
			err, checked = cmp.Or(r.check(ctx, conn), err), time.Now()
		}
		if err != nil {
			return err
		}
		r.report(ctx, nil)
		if !took && !r.notified {
			if err := r.wait(ctx, conn); err != nil {
				return err
			}
		}
	}
}

// listen subscribes to notifications. It runs before the first batch, so that a commit after that batch wakes the relay.
func (r *relay) listen(ctx context.Context, conn *pgx.Conn) error {
	if r.source.pooler {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	_, err := conn.Exec(ctx, "LISTEN "+r.source.Schema)
	return err
}

// publishBatch publishes some waiting changes. If the commit fails after that, they are published again, which does no harm.
func (r *relay) publishBatch(ctx context.Context, conn *pgx.Conn) (took bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	begin := fmt.Sprintf("BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = off; SET LOCAL jit = off; "+
		"SET LOCAL idle_in_transaction_session_timeout = %d", batchTimeout.Milliseconds())
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error {
		changed, err := r.take(ctx, tx)
		event := changed.event()
		if took = len(changed) > 0; err != nil || len(event.UIDs)+len(event.Types) == 0 {
			return err
		}
		r.log.Debug("publishing changes", "entities", len(event.UIDs), "types", event.Types)
		return r.outlet.Publish(ctx, event)
	})
	return took, err
}

func (r *relay) take(ctx context.Context, tx pgx.Tx) (batch, error) {
	changed, condition := batch{}, "true"
	if len(r.lookups) > 0 {
		condition = "lookup IS NULL"
	}
	rows, err := tx.Query(ctx, r.source.takeSQL(rowsPerBatch, condition))
	if err != nil {
		return nil, err
	}
	var name types.EntityType
	var ids []string
	_, err = pgx.ForEachRow(rows, []any{&name, &ids}, func() error {
		if ids == nil {
			changed.addAll(name)
		}
		changed.add(name, ids)
		return nil
	})
	if err == nil && len(r.lookups) > 0 {
		err = r.takeLookups(ctx, tx, changed)
	}
	return changed, err
}

func (r *relay) wait(ctx context.Context, conn *pgx.Conn) error {
	waiting, cancel := context.WithTimeout(ctx, r.poll)
	defer cancel()
	if err := conn.PgConn().WaitForNotification(waiting); waiting.Err() == nil {
		return err
	}
	return ctx.Err()
}
