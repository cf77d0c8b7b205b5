// Package sqlcatalog asks a database about its tables, columns, indexes and foreign keys, and later confirms that they have not changed.
// Start with Read. Each database's queries are in a file of its name.
package sqlcatalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// queries are one dialect's questions. All but tables take the arguments that args gives.
type queries struct {
	// tables gives schema, or '' if none is needed, and name.
	tables string
	// kind gives one row if the table exists: whether it is a view, whether it is inherited from, and its TypeID.
	kind string
	// columns gives what column reads, in the table's order.
	columns string
	// indexes gives index, column or NULL for an expression, primary, unique, partial, ByBytes; ordered by index and position.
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

// Read describes the tables and expressions that a mapping names, and tries each of its filters and joins.
func Read(ctx context.Context, db *sqldb.DB, config sqlmap.Config) (*sqldialect.Catalog, error) {
	server, err := serverOf(ctx, db)
	if err != nil {
		return nil, err
	}
	catalog := &sqldialect.Catalog{
		Server: server, Tables: map[sqldialect.TableName]*sqldialect.Table{},
		Refused: map[sqldialect.Filter]string{}, Beneath: map[sqldialect.Filter][]sqldialect.Relation{},
		Expressions: map[sqldialect.Expression]sqldialect.Description{},
	}
	for _, filter := range config.Filters() {
		if err := add(ctx, db, catalog, filter); isRejection(err) {
			catalog.Refused[filter] = err.Error()
		} else if err != nil {
			return nil, fmt.Errorf("reading the layout of `%s`: %w", filter.Table, err)
		}
	}
	for _, expression := range config.Expressions(db.Dialect(), catalog) {
		description, err := describeExpression(ctx, db, expression)
		if isRejection(err) {
			description.Refused = err.Error()
		} else if err != nil {
			return nil, fmt.Errorf("trying the expression %.200s: %w", expression.SQL, err)
		}
		catalog.Expressions[expression] = description
	}
	return catalog, nil
}

// isRejection reports whether an error concerns only the table that was asked about, so that the others can still be served.
func isRejection(err error) bool {
	return errors.Is(err, sqldb.ErrRefused) || errors.Is(err, sqldb.ErrDenied)
}

func serverOf(ctx context.Context, db *sqldb.DB) (sqldialect.Server, error) {
	sql := "SELECT 0, 0, 0 /*M!101100 + 1 */" // Only MariaDB, from that version on, runs what is in the comment.
	if db.Dialect() == sqldialect.Postgres {
		sql = "SELECT current_setting('server_version_num')::int8 < 140000, " + postgresByteOrder + ", current_setting('server_encoding') = 'UTF8'"
	}
	rows, err := sqldb.Query(ctx, db, sql)
	if err != nil {
		return sqldialect.Server{}, err
	}
	return sqldialect.Server{MariaDB: db.IsMariaDB(), FloatEpoch: rows[0][0].True(), ByteOrder: rows[0][1].True(), JSONText: rows[0][2].True()}, nil
}

func add(ctx context.Context, db *sqldb.DB, catalog *sqldialect.Catalog, filter sqldialect.Filter) (err error) {
	d := db.Dialect()
	if catalog.Tables[filter.Table] == nil {
		// The signature comes first, so that a migration in between leaves it outdated rather than the description.
		signature := signatureOf(ctx, db, filter.Table)
		table, err := describe(ctx, db, d, catalog.Server, filter.Table)
		if table == nil {
			return err
		}
		table.Signature, catalog.Tables[filter.Table] = signature, table
	}
	rows := "SELECT 1 FROM " + filter.Table.SQL(d)
	if filter.Where != "" {
		rows += " WHERE " + sqlmap.Enclose(filter.Where)
	}
	if d == sqldialect.Postgres {
		if catalog.Beneath[filter], err = relationsBeneath(ctx, db, filter.Table.SQL(d), rows); err != nil {
			return err
		}
	}
	if filter.Where != "" {
		_, err = sqldb.Query(ctx, db, rows+" LIMIT 0")
	}
	return err
}

// All describes every table and view of the application, by name. It leaves out a view that no longer works.
func All(ctx context.Context, db *sqldb.DB) ([]*sqldialect.Table, error) {
	names, err := sqldb.Query(ctx, db, queriesOf(db.Dialect()).tables)
	if err != nil {
		return nil, err
	}
	var tables []*sqldialect.Table
	server := sqldialect.Server{MariaDB: db.IsMariaDB()}
	for _, name := range names {
		table, err := describe(ctx, db, db.Dialect(), server, sqldialect.TableName{Schema: name[0].Text, Name: name[1].Text})
		if err != nil && !isRejection(err) {
			return nil, err
		}
		if table != nil {
			tables = append(tables, table)
		}
	}
	return tables, nil
}

// describe returns nil for a table that is not there. It leaves the Signature empty.
func describe(ctx context.Context, reader sqldb.Reader, d sqldialect.Dialect, server sqldialect.Server, name sqldialect.TableName) (*sqldialect.Table, error) {
	q := queriesOf(d)
	var statements []sqldb.Statement
	for _, sql := range []string{q.kind, q.columns, q.indexes, q.references} {
		statements = append(statements, sqldb.Statement{SQL: sql, Args: q.args(name)})
	}
	results, err := reader.Read(ctx, statements...)
	if err != nil || len(results[0]) == 0 {
		return nil, err
	}
	kind := results[0][0]
	table := &sqldialect.Table{Name: name, View: kind[0].True(), Inherited: kind[1].True(), TypeID: kind[2].Int, Indexes: indexesOf(results[2])}
	for _, row := range results[1] {
		column := q.column(row)
		column.Nullable = column.Nullable || table.Inherited
		table.Columns = append(table.Columns, column)
	}
	for _, row := range results[3] {
		if column := table.Column(d, row[0].Text); column != nil {
			column.References = sqldialect.TableName{Schema: row[1].Text, Name: row[2].Text}
		}
	}
	if server.MariaDB {
		if err := markJSON(ctx, reader, table, results[1]); err != nil {
			return nil, err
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
		unique, partial := rows[0][3].True(), rows[0][4].True()
		index := sqldialect.Index{Primary: rows[0][2].True(), Unique: unique && !partial, PartlyUnique: unique && partial, ByBytes: rows[0][5].True()}
		for _, row := range rows[:length] {
			if row[1].Kind == sqldb.Null {
				index.Unique, index.PartlyUnique = false, false
				break
			}
			index.Columns = append(index.Columns, row[1].Text)
		}
		indexes, rows = append(indexes, index), rows[length:]
	}
	return indexes
}
