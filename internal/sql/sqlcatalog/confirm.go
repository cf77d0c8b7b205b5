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
	signed, unsigned := tablesOf(used)
	if err := describeAgain(ctx, reader, mapping, unsigned); err != nil || signed == nil {
		return err
	}
	results, err := reader.Read(ctx, signatureQueries(mapping.Dialect, signed, used)...)
	switch {
	case isRejection(err): // The table is gone, or no longer granted.
		return sqlmap.ErrChanged
	case err != nil:
		return err
	}
	return compareSignatures(mapping.Dialect, signed, results)
}

// QueryAndConfirm runs a statement that relies on the used rows, as sqldb.Long work, and then does what Confirm does.
// On Postgres both take one round trip.
func QueryAndConfirm(ctx context.Context, reader sqldb.Reader, mapping *sqlmap.Mapping, used []sqlmap.Rows, statement sqldb.Statement) ([]sqldb.Row, error) {
	signed, unsigned := tablesOf(used)
	if mapping.Dialect != sqldialect.Postgres || unsigned != nil {
		results, err := reader.Read(sqldb.Long(ctx), statement)
		if err != nil {
			return nil, err
		}
		return results[0], Confirm(ctx, reader, mapping, used)
	}
	// The statement's own snapshot would not show a migration that it had waited for.
	signatures := postgresSignatures(signed, Guard(used, nil))
	signatures.NewSnapshot = true
	results, err := reader.Read(sqldb.Long(ctx), statement, signatures)
	if err != nil {
		return nil, err
	}
	return results[0], compareSignatures(mapping.Dialect, signed, results[1:])
}

// tablesOf lists each table once, by whether it has a signature.
func tablesOf(used []sqlmap.Rows) (signed, unsigned []*sqldialect.Table) {
	var seen []sqldialect.TableName
	for _, rows := range used {
		for _, table := range rows.Tables() {
			if slices.Contains(seen, table.Name) {
				continue
			}
			if seen = append(seen, table.Name); table.Signature != "" {
				signed = append(signed, table)
			} else {
				unsigned = append(unsigned, table)
			}
		}
	}
	return signed, unsigned
}

// signatureQueries give a row for each table, or on SQLite one that all share. On Postgres they give none if something beneath the used rows has been rewritten.
func signatureQueries(d sqldialect.Dialect, tables []*sqldialect.Table, used []sqlmap.Rows) []sqldb.Statement {
	switch d {
	case sqldialect.Postgres:
		return []sqldb.Statement{postgresSignatures(tables, Guard(used, nil))}
	case sqldialect.MySQL: // It takes a tenth of the time of information_schema.
		statements := make([]sqldb.Statement, len(tables))
		for i, table := range tables {
			statements[i].SQL = "SHOW CREATE TABLE " + table.Name.SQL(d)
		}
		return statements
	}
	return []sqldb.Statement{{SQL: "SELECT schema_version FROM pragma_schema_version"}}
}

func compareSignatures(d sqldialect.Dialect, tables []*sqldialect.Table, results [][]sqldb.Row) error {
	rows := slices.Concat(results...)
	if d == sqldialect.SQLite {
		rows = slices.Repeat(rows, len(tables))
	}
	if !slices.EqualFunc(rows, tables, func(row sqldb.Row, table *sqldialect.Table) bool { return signatureIn(row) == table.Signature }) {
		return sqlmap.ErrChanged
	}
	return nil
}

func describeAgain(ctx context.Context, reader sqldb.Reader, mapping *sqlmap.Mapping, tables []*sqldialect.Table) error {
	for _, table := range tables {
		now, err := describe(ctx, reader, mapping.Dialect, mapping.Catalog.Server, table.Name)
		if err != nil && !isRejection(err) {
			return err
		}
		if !reflect.DeepEqual(now, mapping.Catalog.Tables[table.Name]) {
			return sqlmap.ErrChanged
		}
	}
	return nil
}

// postgresSignatures lists, for each table, the transactions that last wrote its rows in the catalogue.
// Without the OFFSET, Postgres would look a lone name up again for each row of the catalogue that it passes over.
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
FROM (VALUES ` + strings.Join(names, ", ") + ` OFFSET 0) t (oid) WHERE ` + guard}
}

// signatureOf returns "" if it fails, as it does on MySQL for a user who may read only some columns.
func signatureOf(ctx context.Context, db *sqldb.DB, name sqldialect.TableName) string {
	results, err := db.Read(ctx, signatureQueries(db.Dialect(), []*sqldialect.Table{{Name: name}}, nil)...)
	if err != nil || len(results[0]) == 0 {
		return ""
	}
	return signatureIn(results[0][0])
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
