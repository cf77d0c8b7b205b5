package sqlsource_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// filtered runs a query's filter as an application would, in a new session with the server's defaults, and returns the ids, sorted.
// Both forms of the filter must give the same.
func filtered(t *testing.T, e *engine.Engine, db *testenv.Database, query engine.Query) ([]types.String, error) {
	return filteredBy(t, e, db, query, "shingle_1.id")
}

// filteredBy takes the SQL for a row's id.
func filteredBy(t *testing.T, e *engine.Engine, db *testenv.Database, query engine.Query, id string) ([]types.String, error) {
	session, rowsOf := newSession(t, db), map[string][]types.String{}
	defer discard(session)
	return withEachPlan(t, []listplan.Plan{listplan.KnownSide, listplan.Scan}, func(ctx context.Context) ([]types.String, error) {
		filter, err := e.Filter(ctx, query, engine.FilterOptions{Alias: "shingle_1"})
		if _, ran := rowsOf[filter.SQL]; err == nil && !ran {
			rowsOf[filter.SQL], err = runFilter(t, session, db, filter, id)
		}
		return rowsOf[filter.SQL], err
	})
}

func runFilter(t *testing.T, session *sql.Conn, db *testenv.Database, filter engine.Filter, id string) ([]types.String, error) {
	opening := "SELECT " + id + " FROM " + filter.Table + " shingle_1 WHERE "
	ids, err := selectIDs(t, session, opening+filter.SQL, filter.Args)
	if err != nil {
		return nil, err
	}
	joined, values := filter.Pieces[0], &sqldialect.Args{Dialect: sqldialect.Named(db.Kind)}
	for i, value := range filter.Values {
		joined += values.Add(value) + filter.Pieces[i+1]
	}
	if again, err := selectIDs(t, session, opening+joined, values.Values); err != nil || !slices.Equal(again, ids) {
		return nil, fmt.Errorf("`sql` gives %q, and `pieces` %q: %w", ids, again, err)
	}
	return ids, nil
}

func newSession(t *testing.T, db *testenv.Database) *sql.Conn {
	db.DB.SetMaxIdleConns(0)
	defer db.DB.SetMaxIdleConns(1)
	return must(db.DB.Conn(t.Context()))(t)
}

func discard(session *sql.Conn) { _ = session.Raw(func(any) error { return driver.ErrBadConn }) }

func selectIDs(t *testing.T, session *sql.Conn, statement string, args []any) (ids []types.String, err error) {
	rows, err := session.QueryContext(t.Context(), statement, args...)
	if err != nil {
		return nil, fmt.Errorf("%w in %.2000s", err, statement)
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		var id string
		if err := rows.Scan(&id); err != nil {
			return nil, err
		}
		ids = append(ids, types.String(id))
	}
	slices.Sort(ids)
	return ids, rows.Err()
}
