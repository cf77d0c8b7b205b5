package sqlcatalog

import (
	"context"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Confirm returns sqlmap.ErrChanged unless the tables of the rows are still as the mapping's catalogue has them.
// Called after a read, it shows that the read was made by a true description.
func Confirm(ctx context.Context, reader sqldb.Reader, mapping *sqlmap.Mapping, used []sqlmap.Rows) error {
	var signed []*sqldialect.Table
	var seen []sqldialect.TableName
	for _, rows := range used {
		for _, table := range rows.Tables() {
			if slices.Contains(seen, table.Name) {
				continue
			}
			if seen = append(seen, table.Name); table.Signature != "" {
				signed = append(signed, table)
			} else if err := describeAgain(ctx, reader, mapping, table.Name); err != nil {
				return err
			}
		}
	}
	if signed == nil {
		return nil
	}
	signatures, err := readSignatures(ctx, reader, mapping.Dialect, signed, used)
	switch {
	case isRejection(err): // The table is gone, or no longer granted.
		return sqlmap.ErrChanged
	case err == nil && !slices.EqualFunc(signatures, signed, func(now string, table *sqldialect.Table) bool { return now == table.Signature }):
		return sqlmap.ErrChanged
	}
	return err
}

// readSignatures returns one for each table. On Postgres it returns none if something beneath the used rows has been rewritten.
func readSignatures(ctx context.Context, reader sqldb.Reader, d sqldialect.Dialect, tables []*sqldialect.Table, used []sqlmap.Rows) ([]string, error) {
	var statements []sqldb.Statement
	switch d {
	case sqldialect.Postgres:
		statements = append(statements, postgresSignatures(tables, Guard(used, nil)))
	case sqldialect.MySQL: // It takes a tenth of the time of information_schema.
		for _, table := range tables {
			statements = append(statements, sqldb.Statement{SQL: "SHOW CREATE TABLE " + table.Name.SQL(d)})
		}
	default:
		statements = append(statements, sqldb.Statement{SQL: "SELECT schema_version FROM pragma_schema_version"})
	}
	results, err := reader.Read(ctx, statements...)
	var signatures []string
	for _, row := range slices.Concat(results...) {
		signatures = append(signatures, signatureIn(row))
	}
	if d == sqldialect.SQLite { // There all tables share one.
		signatures = slices.Repeat(signatures, len(tables))
	}
	return signatures, err
}

func describeAgain(ctx context.Context, reader sqldb.Reader, mapping *sqlmap.Mapping, name sqldialect.TableName) error {
	now, err := describe(ctx, reader, mapping.Dialect, mapping.Catalog.Server, name)
	if err != nil && !isRejection(err) {
		return err
	}
	if !reflect.DeepEqual(now, mapping.Catalog.Tables[name]) {
		return sqlmap.ErrChanged
	}
	return nil
}

// postgresSignatures lists, for each table, the transactions that last wrote its rows in the catalogue.
func postgresSignatures(tables []*sqldialect.Table, guard string) sqldb.Statement {
	args, names := &sqldialect.Args{Dialect: sqldialect.Postgres}, make([]string, len(tables))
	for i, table := range tables {
		names[i] = "(to_regclass(" + args.Add(table.Name.SQL(sqldialect.Postgres)) + ")::oid)"
	}
	return sqldb.Statement{Args: args.Values, SQL: `
SELECT concat(t.oid, ' ', (SELECT xmin FROM pg_class WHERE oid = t.oid),
    ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = t.oid AND attnum > 0 ORDER BY attnum),
    ARRAY(SELECT xmin FROM pg_index WHERE indrelid = t.oid ORDER BY indexrelid),
    ARRAY(SELECT xmin FROM pg_constraint WHERE conrelid = t.oid ORDER BY oid),
    EXISTS (SELECT FROM pg_inherits WHERE inhparent = t.oid))
FROM (VALUES ` + strings.Join(names, ", ") + `) t (oid) WHERE ` + guard}
}

// signatureOf returns "" if it fails, as it does on MySQL for a user who may read only some columns.
func signatureOf(ctx context.Context, db *sqldb.DB, name sqldialect.TableName) string {
	signatures, err := readSignatures(ctx, db, db.Dialect(), []*sqldialect.Table{{Name: name}}, nil)
	if err != nil || len(signatures) == 0 {
		return ""
	}
	return signatures[0]
}

var nextID = regexp.MustCompile(` AUTO_INCREMENT=[0-9]+`)

func signatureIn(row sqldb.Row) string {
	switch {
	case len(row) == 1:
		return row[0].ID()
	case strings.HasPrefix(row[1].Text, "CREATE TABLE"):
		return nextID.ReplaceAllString(row[1].Text, "")
	default: // A MySQL view's text does not show the types of its columns.
		return ""
	}
}
