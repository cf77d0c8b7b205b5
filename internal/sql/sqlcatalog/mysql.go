package sqlcatalog

import (
	"context"
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

func mysqlQueries() queries {
	const ofTable = ` WHERE table_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND table_name = ?`
	return queries{
		tables: `SELECT '', table_name FROM information_schema.tables WHERE table_schema = DATABASE() ORDER BY 2`,
		kind:   `SELECT table_type = 'VIEW', 0, 0 FROM information_schema.tables` + ofTable,
		columns: `SELECT column_name, column_type, data_type, is_nullable = 'YES', character_set_name, collation_name, privileges LIKE '%select%'
			FROM information_schema.columns` + ofTable + ` ORDER BY ordinal_position`,
		indexes: `SELECT index_name, column_name, index_name = 'PRIMARY', non_unique = 0, 0, 0
			FROM information_schema.statistics` + ofTable + ` AND index_type NOT IN ('FULLTEXT', 'SPATIAL') ORDER BY index_name, seq_in_index`,
		references: `SELECT MIN(column_name), MIN(IF(referenced_table_schema = DATABASE(), '', referenced_table_schema)), MIN(referenced_table_name)
			FROM information_schema.key_column_usage` + ofTable + ` AND referenced_table_name IS NOT NULL GROUP BY constraint_name HAVING COUNT(*) = 1`,
		args: func(name sqldialect.TableName) []any { return []any{name.Schema, name.Name} },
		column: func(row sqldb.Row) *sqldialect.Column {
			return &sqldialect.Column{
				Name: row[0].Text, Type: row[1].Text, Class: mysqlClass(row[2].Text, row[1].Text),
				Nullable: row[3].True(), Charset: row[4].Text, Collation: row[5].Text,
			}
		},
	}
}

// markJSON finds MariaDB's JSON columns, which its catalogue calls longtext. The check that makes one JSON is not listed for a view,
// so it asks how the server treats the column: within a JSON array, a value of a JSON type stands without quotes.
func markJSON(ctx context.Context, reader sqldb.Reader, table *sqldialect.Table, described []sqldb.Row) error {
	var columns []*sqldialect.Column
	var probes []string
	for i, column := range table.Columns {
		if readable := described[i][6].True(); readable && column.Type == "longtext" {
			columns = append(columns, column)
			probes = append(probes, jsonProbe(fmt.Sprintf("SELECT %s FROM %s LIMIT 0", sqldialect.MySQL.Quote(column.Name), table.Name.SQL(sqldialect.MySQL))))
		}
	}
	if columns == nil {
		return nil
	}
	rows, err := sqldb.Query(ctx, reader, "SELECT "+strings.Join(probes, ", "))
	if err != nil {
		return err
	}
	for i, column := range columns {
		if rows[0][i].Text == probedJSON {
			column.Type, column.Class = "json", sqldialect.JSON
		}
	}
	return nil
}

// jsonProbe gives probedJSON if a query that returns no row is of a JSON type.
func jsonProbe(noRow string) string {
	return "JSON_ARRAY(COALESCE((" + noRow + "), JSON_COMPACT('1')))"
}

const probedJSON = "[1]"

func mysqlClass(name, spelling string) sqldialect.Class {
	switch name {
	case "tinyint", "smallint", "mediumint", "int", "bigint":
		return sqldialect.Int
	case "bit":
		if spelling == "bit(1)" {
			return sqldialect.Bool
		}
		return sqldialect.Int
	case "char", "varchar", "tinytext", "text", "mediumtext", "longtext", "enum", "set",
		"binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob":
		return sqldialect.Text
	case "uuid":
		return sqldialect.UUID
	case "decimal":
		return sqldialect.Decimal
	case "float", "double":
		return sqldialect.Float
	case "datetime", "timestamp", "date":
		return sqldialect.Time
	case "time":
		return sqldialect.Interval
	case "inet4", "inet6":
		return sqldialect.Inet
	case "json":
		return sqldialect.JSON
	}
	return sqldialect.Other
}
