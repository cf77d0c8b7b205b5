package compare

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// database is an SQL source. See sqlread.Source.
type database interface {
	Mapping(*schema.Schema) *sqlmap.Mapping
	Confirm(ctx context.Context, mapping *sqlmap.Mapping, used []sqlmap.Rows, outcome error) error
	Hold(context.Context) (context.Context, func())
	SelectRows(ctx context.Context, sql string, args []any) ([][]string, error)
}

type mappedDatabase struct {
	db      database
	mapping *sqlmap.Mapping
}

func (c *comparison) databaseOf(name types.EntityType) database {
	db, _ := facts.Find[database](c.Sources[after], name)
	return db
}

// holdDatabases returns a context in which each database is read from one snapshot.
func (c *comparison) holdDatabases(ctx context.Context) (context.Context, func()) {
	releases := map[database]func(){}
	for _, declared := range slices.Concat(c.Bundles[before].Schema().Entities(), c.Bundles[after].Schema().Entities()) {
		if db := c.databaseOf(declared.Name); db != nil && releases[db] == nil {
			ctx, releases[db] = db.Hold(ctx) //nolint:fatcontext // There are few databases.
		}
	}
	return ctx, func() {
		for _, release := range releases {
			release()
		}
	}
}

// holdsAny reports whether a type that can be listed has an entity.
func (c *comparison) holdsAny(ctx context.Context, name types.EntityType) (bool, error) {
	if db := c.databaseOf(name); db != nil { // A listing would sort all the ids.
		if entity := db.Mapping(c.Bundles[c.sideOf(name)].Schema()).Entities[name]; entity != nil && entity.Problem == nil {
			rows, err := db.SelectRows(ctx, "SELECT 1 FROM "+entity.Rows.SQL+" t LIMIT 1", nil)
			return len(rows) > 0, err
		}
	}
	ids, err := c.listPage(ctx, name, nil, 1)
	return len(ids) > 0, err
}

// answerCache keeps the rows of recent statements. Many principals leave the same residuals, and so ask the same.
type answerCache = simplelru.LRU[[sha256.Size]byte, [][]string]

func newAnswerCache() *answerCache {
	cache, _ := simplelru.NewLRU[[sha256.Size]byte, [][]string](64, nil)
	return cache
}

func (c *comparison) selectIn(db database) sqlfilter.Select {
	return func(ctx context.Context, sql string, args []any) (rows [][]string, err error) {
		key := sha256.Sum256(fmt.Appendf(nil, "%p %s %#v", db, sql, args))
		rows, known := c.answers.Get(key)
		if !known {
			if rows, err = db.SelectRows(ctx, sql, args); err == nil {
				c.answers.Add(key, rows)
			}
		}
		return rows, err
	}
}

// sqlSide returns the bundle whose schema reads the data as the policies of both need it, or -1 if neither does.
func (r *requestType) sqlSide() int {
	for _, side := range []int{after, before} {
		if r.actions[side] != nil && !r.readsRedeclared[1-side] && !r.typesRedeclared {
			return side
		}
	}
	return -1
}

// translate returns the difference for the rows of one role's type.
func (x *examination) translate(change residualChange, role int) (*sqlfilter.Difference, sqlfilter.Select, error) {
	db := x.databaseOf(x.types[role])
	change.Mapping, change.Type = db.Mapping(x.Bundles[x.sqlSide()].Schema()), x.types[role]
	change.Strict, change.DenyForbidErrors = x.Strict, x.DenyForbidErrors
	change.Elsewhere = func(name types.EntityType) string {
		if x.databaseOf(name) != db {
			return "it is in another source"
		}
		return ""
	}
	d, err := sqlfilter.Compare(sqlfilter.Change(change))
	if err != nil {
		return nil, nil, err
	}
	key := mappedDatabase{db, change.Mapping}
	if x.used == nil {
		x.used = map[mappedDatabase][]sqlmap.Rows{}
	}
	for _, rows := range d.Used() {
		if !slices.ContainsFunc(x.used[key], func(known sqlmap.Rows) bool { return known.SQL == rows.SQL }) {
			x.used[key] = append(x.used[key], rows)
		}
	}
	return d, x.selectIn(db), nil
}

// confirmTables fails if a migration has outdated what the statements took the tables to be.
func (x *examination) confirmTables(ctx context.Context) (err error) {
	for key, rows := range x.used {
		err = errors.Join(err, key.db.Confirm(ctx, key.mapping, rows, nil))
	}
	return err
}
