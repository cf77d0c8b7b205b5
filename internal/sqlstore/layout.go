package sqlstore

import (
	"context"
	"reflect"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/shingle-authz/shingle/internal/schema"
	"github.com/shingle-authz/shingle/internal/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sqldialect"
	"github.com/shingle-authz/shingle/internal/sqlmap"
	"github.com/shingle-authz/shingle/internal/sqlplan"
)

const (
	// refreshInterval keeps requests that fail for good from flooding the database with questions about its catalogue.
	refreshInterval = time.Second
	// schemasInUse allows for requests that still run on an earlier version, and for Load's schema.
	schemasInUse = 4
)

// layout is one reading of the catalogue, with the plans that rest on it.
type layout struct {
	catalog  *sqldialect.Catalog
	resolve  func(*schema.Schema) *sqlmap.Mapping
	planners *lru.Cache[*schema.Schema, *sqlplan.Planner]
	doubted  atomic.Pointer[time.Time] // when it was last held against the database
}

func (s *Store) readLayout(ctx context.Context) (*layout, error) {
	catalog, err := sqlcatalog.Read(ctx, s.db, s.config.Filters())
	if err != nil {
		return nil, err
	}
	l := &layout{catalog: catalog}
	l.resolve = func(declared *schema.Schema) *sqlmap.Mapping {
		return sqlmap.Resolve(s.config, s.db.Dialect(), declared, catalog)
	}
	l.planners, err = lru.New[*schema.Schema, *sqlplan.Planner](schemasInUse)
	return l, err
}

func (l *layout) planner(declared *schema.Schema) *sqlplan.Planner {
	planner, known := l.planners.Get(declared)
	if !known {
		planner = sqlplan.New(l.resolve(declared))
		l.planners.Add(declared, planner)
	}
	return planner
}

func (l *layout) due() bool {
	last := l.doubted.Load()
	return last == nil || time.Since(*last) >= refreshInterval
}

// refresh reads the catalogue again, and reports whether there is now another layout than the one that was used.
func (s *Store) refresh(ctx context.Context, used *layout) bool {
	s.refreshing.Lock()
	defer s.refreshing.Unlock()
	if s.layout.Load() == used && used.due() {
		// If this fails, the caller has its own failure to report.
		if next, err := s.readLayout(ctx); err == nil && !reflect.DeepEqual(next.catalog, used.catalog) {
			s.layout.Store(next)
		}
		used.doubted.Store(new(time.Now()))
	}
	return s.layout.Load() != used
}
