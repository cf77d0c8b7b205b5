// Package sqlcatalog asks a database about its tables, columns, indexes and foreign keys.
package sqlcatalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/sqldb"
	"github.com/shingle-authz/shingle/internal/sqldialect"
	"github.com/shingle-authz/shingle/internal/sqlmap"
)

// queries are one dialect's questions. All but tables take the arguments that args gives.
type queries struct {
	// tables gives schema, or '' if none is needed, and name.
	tables string
	// kind gives one row if the table exists: whether it is a view.
	kind string
	// columns gives what column reads, in the table's order.
	columns string
	// indexes gives index, column or NULL for an expression, primary, unique; ordered by index and position.
	indexes string
	// references gives column, schema or '', table.
	references string

	args   func(sqldialect.TableName) []any
	column func(sqldb.Row) *sqldialect.Column
}

func queriesOf(d sqldialect.Dialect) queries {
	switch d {
	case sqldialect.Postgres:
		return postgresQueries()
	case sqldialect.MySQL:
		return mysqlQueries()
	default:
		return sqliteQueries()
	}
}

// Read describes the tables that the filters name, and tries each filter.
func Read(ctx context.Context, db *sqldb.DB, filters []sqldialect.Filter) (*sqldialect.Catalog, error) {
	catalog := &sqldialect.Catalog{Tables: map[sqldialect.TableName]*sqldialect.Table{}, Refused: map[sqldialect.Filter]string{}}
	for _, filter := range filters {
		if catalog.Tables[filter.Table] == nil {
			table, err := describe(ctx, db, filter.Table)
			if err != nil {
				return nil, err
			}
			if table == nil {
				continue
			}
			catalog.Tables[filter.Table] = table
		}
		if filter.Where == "" {
			continue
		}
		_, err := sqldb.Query(ctx, db, fmt.Sprintf("SELECT 1 FROM %s WHERE %s LIMIT 0", filter.Table.SQL(db.Dialect()), sqlmap.Enclose(filter.Where)))
		if errors.Is(err, sqldb.ErrRefused) {
			catalog.Refused[filter] = err.Error()
		} else if err != nil {
			return nil, fmt.Errorf("trying the `where` on `%s`: %w", filter.Table, err)
		}
	}
	return catalog, nil
}

// All describes every table and view of the application, by name.
func All(ctx context.Context, db *sqldb.DB) ([]*sqldialect.Table, error) {
	names, err := sqldb.Query(ctx, db, queriesOf(db.Dialect()).tables)
	if err != nil {
		return nil, err
	}
	var tables []*sqldialect.Table
	for _, name := range names {
		table, err := describe(ctx, db, sqldialect.TableName{Schema: name[0].Text, Name: name[1].Text})
		if err != nil {
			return nil, err
		}
		if table != nil {
			tables = append(tables, table)
		}
	}
	return tables, nil
}

// describe returns nil for a table that is not there, or a view that no longer works.
func describe(ctx context.Context, db *sqldb.DB, name sqldialect.TableName) (*sqldialect.Table, error) {
	q := queriesOf(db.Dialect())
	var statements []sqldb.Statement
	for _, sql := range []string{q.kind, q.columns, q.indexes, q.references} {
		statements = append(statements, sqldb.Statement{SQL: sql, Args: q.args(name)})
	}
	results, err := db.Read(ctx, statements...)
	if errors.Is(err, sqldb.ErrRefused) || err == nil && len(results[0]) == 0 {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	table := &sqldialect.Table{Name: name, View: results[0][0][0].True(), Indexes: indexesOf(results[2])}
	for _, row := range results[1] {
		table.Columns = append(table.Columns, q.column(row))
	}
	for _, row := range results[3] {
		if column := table.Column(db.Dialect(), row[0].Text); column != nil {
			column.References = sqldialect.TableName{Schema: row[1].Text, Name: row[2].Text}
		}
	}
	return table, nil
}

func indexesOf(rows []sqldb.Row) []sqldialect.Index {
	var indexes []sqldialect.Index
	for len(rows) > 0 {
		length := slices.IndexFunc(rows, func(row sqldb.Row) bool { return row[0].ID() != rows[0][0].ID() })
		if length < 0 {
			length = len(rows)
		}
		index := sqldialect.Index{Primary: rows[0][2].True(), Unique: rows[0][3].True()}
		for _, row := range rows[:length] {
			if row[1].Kind == sqldb.Null {
				index.Unique = false
				break
			}
			index.Columns = append(index.Columns, row[1].Text)
		}
		indexes, rows = append(indexes, index), rows[length:]
	}
	return indexes
}
