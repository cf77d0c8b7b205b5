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
	var statements []sqldb.Statement
	var expected []string
	var tables []*sqldialect.Table
	for _, rows := range used {
		tables = append(tables, rows.Tables()...)
	}
	var seen []sqldialect.TableName
	for _, table := range tables {
		if slices.Contains(seen, table.Name) {
			continue
		}
		seen = append(seen, table.Name)
		if table.Signature == "" {
			if err := describeAgain(ctx, reader, mapping, table.Name); err != nil {
				return err
			}
		} else if mapping.Dialect != sqldialect.SQLite || !slices.Contains(expected, table.Signature) { // There all tables share one.
			statements, expected = append(statements, signatureQuery(mapping.Dialect, table.Name)), append(expected, table.Signature)
		}
	}
	if statements == nil {
		return nil
	}
	if mapping.Dialect == sqldialect.Postgres {
		statements, expected = append(statements, sqldb.Statement{SQL: "SELECT 'yes' WHERE " + Guard(used, nil)}), append(expected, "yes")
	}
	results, err := reader.Read(ctx, statements...)
	for i := range results {
		if signatureIn(results[i]) != expected[i] {
			return sqlmap.ErrChanged
		}
	}
	if isRejection(err) { // The table is gone, or no longer granted.
		return sqlmap.ErrChanged
	}
	return err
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

// postgresSignature lists the transactions that last wrote the table's rows in the catalogue.
const postgresSignature = `
SELECT concat(c.oid, ' ', c.xmin,
    ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
    ARRAY(SELECT xmin FROM pg_index WHERE indrelid = c.oid ORDER BY indexrelid),
    ARRAY(SELECT xmin FROM pg_constraint WHERE conrelid = c.oid ORDER BY oid),
    EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid))
FROM pg_class c WHERE c.oid = to_regclass($1)`

func signatureQuery(d sqldialect.Dialect, name sqldialect.TableName) sqldb.Statement {
	switch d {
	case sqldialect.Postgres:
		return sqldb.Statement{SQL: postgresSignature, Args: []any{name.SQL(d)}}
	case sqldialect.MySQL: // It takes a tenth of the time of information_schema.
		return sqldb.Statement{SQL: "SHOW CREATE TABLE " + name.SQL(d)}
	default:
		return sqldb.Statement{SQL: "SELECT schema_version FROM pragma_schema_version"}
	}
}

// signatureOf returns "" if it fails, as it does on MySQL for a user who may read only some columns.
func signatureOf(ctx context.Context, db *sqldb.DB, name sqldialect.TableName) string {
	results, err := db.Read(ctx, signatureQuery(db.Dialect(), name))
	if err != nil {
		return ""
	}
	return signatureIn(results[0])
}

var nextID = regexp.MustCompile(` AUTO_INCREMENT=[0-9]+`)

func signatureIn(rows []sqldb.Row) string {
	switch {
	case len(rows) == 0:
		return ""
	case len(rows[0]) == 1:
		return rows[0][0].ID()
	case strings.HasPrefix(rows[0][1].Text, "CREATE TABLE"):
		return nextID.ReplaceAllString(rows[0][1].Text, "")
	default: // A MySQL view's text does not show the types of its columns.
		return ""
	}
}
