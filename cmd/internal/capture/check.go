package capture

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	// checkInterval is how often a relay looks for a migration, which takes one query of the catalogue.
	checkInterval = time.Second
	// inspectInterval is how often it makes the whole plan again, even if it saw no migration.
	inspectInterval = time.Minute
)

// check makes up for changes that no trigger saw, by invalidating every mapped type. It does so once after a migration,
// and on every call while the triggers are outdated. It publishes an event, so that gateways without a relay learn of it too.
func (r *relay) check(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	if r.last.plan != nil && time.Since(r.inspected) < inspectInterval {
		// If this fails, inspect says why.
		if now, err := r.last.plan.readDefinitions(ctx, conn); err == nil && maps.Equal(now, r.last.definitions) {
			return nil
		}
	}
	found, err := r.source.inspect(ctx, conn)
	if errors.Is(err, errNotInstalled) {
		found.outdated = err
	} else if err != nil {
		return err
	}
	r.outdated.Report(ctx, found.outdated)
	r.outlet.Monitor.update(r.source.Name, func(state *relayState) { state.outdated = found.outdated })

	// Definitions that equal the installed ones need no event, since the installation queued one itself.
	migrated := !maps.Equal(found.definitions, found.installed.definitions) && !maps.Equal(found.definitions, r.last.definitions)
	if migrated && found.outdated == nil {
		r.log.Info("invalidating every mapped type, since a migration may have changed values")
	}
	if migrated || found.outdated != nil {
		if err := r.outlet.Publish(ctx, ledger.Event{Types: r.source.mapping.Types()}); err != nil {
			return err
		}
	}
	r.last, r.lookups, r.inspected = found, found.plan.lookups(), time.Now()
	return err
}
