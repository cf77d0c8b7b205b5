package sqlread

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqlcheck"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/sql/sqlplan"
)

const (
	// refreshInterval keeps requests that fail for good from flooding the database with questions about its catalogue.
	refreshInterval = time.Second
	// confirmBurst is how many failures in a row have every table confirmed. After those, one in each refreshInterval has.
	confirmBurst = 4
	// schemasInUse allows for requests that still run on an earlier version, and for Load's schema.
	schemasInUse = 4
)

// layout is one reading of the catalogue, with the plans that rest on it.
type layout struct {
	catalog     *sqldialect.Catalog
	resolve     func(*schema.Schema) *sqlmap.Mapping
	planners    *lru.Cache[*schema.Schema, *sqlplan.Planner]
	lastChecked atomic.Pointer[time.Time]         // when it was last compared with the database
	misfits     *lru.Cache[*sqlmap.Mapping, bool] // whether the catalogue lacks something that a mapping names

	confirming    singleflight.Group
	confirmations *rate.Limiter
	outdated      atomic.Bool // a confirmation has found a change, and the catalogue is yet to be read again
}

func (s *Source) readLayout(ctx context.Context) (*layout, error) {
	catalog, err := sqlcatalog.Read(ctx, s.db, s.config)
	if err != nil {
		return nil, err
	}
	l := &layout{catalog: catalog, confirmations: rate.NewLimiter(rate.Every(refreshInterval), confirmBurst)}
	l.resolve = func(declared *schema.Schema) *sqlmap.Mapping {
		return sqlmap.Resolve(s.config, s.db.Dialect(), declared, catalog)
	}
	if l.misfits, err = lru.New[*sqlmap.Mapping, bool](schemasInUse); err != nil {
		return nil, err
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

func (l *layout) mayRecheck() bool {
	last := l.lastChecked.Load()
	return last == nil || time.Since(*last) >= refreshInterval
}

// checkForMigration takes the outcome of some work, and finds out whether a migration could explain a failure or a fault.
// If so, it reads the catalogue again and returns sqlmap.ErrChanged. Otherwise it returns the outcome.
func (s *Source) checkForMigration(ctx context.Context, mapping *sqlmap.Mapping, outcome error) error {
	used := s.layout.Load()
	switch {
	case errors.Is(outcome, context.DeadlineExceeded) || errors.Is(outcome, admission.ErrOverloaded) || ctx.Err() != nil:
		return outcome
	case outcome == nil && !used.shouldRecheck(mapping):
		return nil
	case used.catalog != mapping.Catalog:
		return sqlmap.ErrChanged
	}
	// A statement that no longer fits its tables fails before it can be confirmed.
	certain := errors.Is(outcome, sqlmap.ErrChanged) || outcome != nil && s.tablesChanged(ctx, used, mapping)
	if !certain && !used.mayRecheck() {
		return outcome
	}
	err := s.refresh(ctx, used, certain)
	switch {
	case err != nil && certain:
		return fmt.Errorf("after a migration: %w", err)
	case certain || s.layout.Load() != used:
		return sqlmap.ErrChanged
	}
	return outcome
}

// shouldRecheck reports whether the database lacked something that the mapping names, and it is time to look again.
func (l *layout) shouldRecheck(mapping *sqlmap.Mapping) bool {
	misfit, known := l.misfits.Get(mapping)
	if !known {
		misfit = slices.ContainsFunc(sqlcheck.Layout(mapping), sqlcheck.Finding.IsError)
		l.misfits.Add(mapping, misfit)
	}
	return misfit && l.mayRecheck()
}

// tablesChanged confirms every mapped table. Requests that fail together share one confirmation, and confirmations are rationed,
// since the failures may be those of a sick database. It returns false if it does not know.
func (s *Source) tablesChanged(ctx context.Context, used *layout, mapping *sqlmap.Mapping) bool {
	select {
	case <-used.confirming.DoChan("", func() (any, error) {
		if !used.outdated.Load() && used.confirmations.Allow() {
			err := sqlcatalog.Confirm(context.WithoutCancel(ctx), s.db, mapping, allRows(mapping))
			used.outdated.Store(errors.Is(err, sqlmap.ErrChanged))
		}
		return nil, nil
	}):
	case <-ctx.Done():
	}
	return used.outdated.Load()
}

func allRows(mapping *sqlmap.Mapping) []sqlmap.Rows {
	var all []sqlmap.Rows
	for _, entity := range mapping.Entities {
		all = append(all, entity.AllRows()...)
	}
	return all
}

// refresh replaces the layout that was used, unless another request has done so or the catalogue is the same.
func (s *Source) refresh(ctx context.Context, used *layout, certain bool) error {
	select {
	case s.refreshing <- struct{}{}:
		defer func() { <-s.refreshing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.layout.Load() != used || !certain && !used.mayRecheck() {
		return nil
	}
	next, err := s.readLayout(ctx)
	if err == nil && !reflect.DeepEqual(next.catalog, used.catalog) {
		s.layout.Store(next)
	} else {
		used.outdated.Store(false)
	}
	used.lastChecked.Store(new(time.Now()))
	return err
}
