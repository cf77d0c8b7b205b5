// Package sqlread is the source for an SQL database. It holds the connections and the catalogue, runs the plans of package sqlplan,
// and reads the catalogue again after a migration. Start with Source.Fetch.
package sqlread

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqlcheck"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Source is a facts.Source, Snapshotter, Cancellable, Checker and Lister.
type Source struct {
	db     *sqldb.DB
	dsn    string
	config sqlmap.Config
	digest string

	layout     atomic.Pointer[layout]
	refreshing chan struct{} // a lock that a request can stop waiting for
}

// Open connects to a database and reads its catalogue.
func Open(ctx context.Context, options sqldb.Options, config sqlmap.Config) (*Source, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	written, err := json.Marshal(config)
	if err != nil {
		return nil, err
	}
	db, err := sqldb.Open(options)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(fmt.Appendf(written, "%s %s", options.Dialect.Kind(), db.Identity()))
	s := &Source{db: db, dsn: options.DSN, config: config, digest: hex.EncodeToString(digest[:]), refreshing: make(chan struct{}, 1)}
	first, err := s.readLayout(ctx)
	if err != nil {
		db.Close()
		return nil, err
	}
	s.layout.Store(first)
	return s, nil
}

// Close closes the connections.
func (s *Source) Close() error {
	s.db.Close()
	return nil
}

// DB returns the pool, whose connections cannot write.
func (s *Source) DB() *sqldb.DB { return s.db }

// DSN returns the connection string, password and all.
func (s *Source) DSN() string { return s.dsn }

// Config returns the mapping as it was written.
func (s *Source) Config() sqlmap.Config { return s.config }

// EntityTypes lists the types that are mapped.
func (s *Source) EntityTypes() []types.EntityType { return s.config.Types() }

// Digest changes with the mapping and with the database's address.
func (s *Source) Digest() string { return s.digest }

// Mapping returns the mapping for a schema, by the catalogue as it was last read.
func (s *Source) Mapping(declared *schema.Schema) *sqlmap.Mapping {
	return s.layout.Load().planner(declared).Mapping()
}

// Serves implements facts.Checker.
func (s *Source) Serves(declared *schema.Schema, reads []facts.TypePart) error {
	return sqlcheck.Serves(s.Mapping(declared), reads)
}

// Cancellable implements facts.Cancellable. SQLite's driver cannot interrupt the work for any row but the first.
func (s *Source) Cancellable() bool { return s.db.Dialect() != sqldialect.SQLite }

// Timeout returns how long one read may take.
func (s *Source) Timeout() time.Duration { return s.db.Timeout() }

// Fetch implements facts.Source.
func (s *Source) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	return sqlmap.UntilConfirmed(func() ([]*facts.Entity, error) {
		planner := s.layout.Load().planner(query.Schema)
		found, err := planner.Fetch(ctx, s.db, query)
		if hasFailureOrFault(found, err) {
			if err = s.checkForMigration(ctx, planner.Mapping(), err); err != nil {
				return nil, err
			}
		}
		return found, nil
	})
}

func hasFailureOrFault(found []*facts.Entity, err error) bool {
	return err != nil || slices.ContainsFunc(found, func(entity *facts.Entity) bool { return len(entity.Faults) > 0 })
}

// Confirm is called after work that relied on the mapping for these rows, with that work's error or nil. It normally returns that same outcome.
// If a migration has outdated the mapping it returns sqlmap.ErrChanged instead, and the work must be done again.
func (s *Source) Confirm(ctx context.Context, mapping *sqlmap.Mapping, used []sqlmap.Rows, outcome error) error {
	if outcome == nil {
		outcome = sqlcatalog.Confirm(ctx, s.db, mapping, used)
	}
	return s.checkForMigration(ctx, mapping, outcome)
}
