package sqlread

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Snapshot implements facts.Snapshotter.
func (s *Source) Snapshot() (facts.Source, func()) {
	view := &snapshot{source: s, mayReadWithoutTx: s.db.Dialect() == sqldialect.Postgres}
	return view, view.end
}

// snapshot reads in one transaction. On Postgres, where one round trip is a snapshot
// and is nearly always enough, it opens the transaction only when a second is needed.
type snapshot struct {
	source           *Source
	mayReadWithoutTx bool
	tx               *sqldb.Tx
	// layout is kept from the first read on. A later one could describe tables that the snapshot sees as empty.
	layout *layout
	// mustRestart says that earlier answers came from a state of the database that can no longer be read.
	mustRestart bool
}

func (v *snapshot) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if v.layout == nil {
		v.layout = v.source.layout.Load()
	}
	planner := v.layout.planner(query.Schema)
	found, err := planner.Fetch(ctx, v, query)
	if errors.Is(err, facts.ErrRestart) || err == nil && (!hasFailureOrFault(found, nil) || !v.layout.shouldRecheck(planner.Mapping())) {
		return found, err
	}
	v.end() // The catalogue may need its connection.
	if err = v.source.checkForMigration(ctx, planner.Mapping(), err); errors.Is(err, sqlmap.ErrChanged) {
		v.layout, v.mustRestart = nil, false
		return nil, facts.ErrRestart
	}
	return found, err
}

// Read implements sqldb.Reader.
func (v *snapshot) Read(ctx context.Context, statements ...sqldb.Statement) (_ [][]sqldb.Row, err error) {
	switch {
	case v.source.db.Holds(ctx):
		return v.source.db.Read(ctx, statements...)
	case v.mustRestart:
		v.mustRestart = false
		return nil, facts.ErrRestart
	case v.mayReadWithoutTx:
		v.mayReadWithoutTx, v.mustRestart = false, true
		return v.source.db.Read(ctx, statements...)
	case v.tx == nil:
		if v.tx, err = v.source.db.Begin(ctx); err != nil {
			return nil, err
		}
	}
	return v.tx.Read(ctx, statements...)
}

// Route lets facts.Find reach the Source, for whatever a snapshot does not do itself.
func (v *snapshot) Route(types.EntityType) facts.Source { return v.source }

func (v *snapshot) end() {
	if v.tx != nil {
		v.tx.End()
		v.tx, v.mustRestart = nil, true
	}
}
