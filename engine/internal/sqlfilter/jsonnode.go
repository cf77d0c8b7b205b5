package sqlfilter

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// jsonNode is a JSON value in SQL. This file and jsonitems.go hold the steps in which the databases differ.
// None of them fails on a node of another kind than it expects.
type jsonNode struct {
	sql  string // jsonb on Postgres, JSON text on MariaDB, and on SQLite a `value` of json_each
	kind string // the database's name for its kind
	text string // of a whole column, where that is shorter than sql; it is JSON if kind is not NULL
}

// jsonKind is a kind of JSON value, as Postgres names it.
type jsonKind string

const (
	jsonNull   jsonKind = "null"
	jsonBool   jsonKind = "boolean"
	jsonString jsonKind = "string"
	jsonArray  jsonKind = "array"
	jsonObject jsonKind = "object"
)

// jsonAt is for Postgres and MariaDB, where a value knows its kind.
func (t *translator) jsonAt(sql string) jsonNode {
	if t.d == sqldialect.Postgres {
		return jsonNode{sql: sql, kind: "jsonb_typeof(" + sql + ")"}
	}
	return jsonNode{sql: sql, kind: "JSON_TYPE(" + sql + ")"}
}

// rootOf returns the node for a column's whole value. It is NULL if that is not JSON.
func (t *translator) rootOf(column sqldialect.Expr) jsonNode {
	if t.d == sqldialect.Postgres {
		return t.jsonAt(column.SQL)
	}
	text := t.textOf(column)
	valid := when("JSON_VALID("+text+")", text)
	return jsonNode{sql: "JSON_EXTRACT(" + valid + ", '$')", kind: "JSON_TYPE(" + valid + ")", text: text}
}

func (t *translator) isJSON(n jsonNode, kind jsonKind) string {
	switch {
	case t.d == sqldialect.MySQL:
		kind = jsonKind(strings.ToUpper(string(kind)))
	case t.d == sqldialect.SQLite && kind == jsonBool:
		return n.kind + " IN ('true', 'false')"
	case t.d == sqldialect.SQLite && kind == jsonString:
		kind = "text"
	}
	return fmt.Sprintf("%s = '%s'", n.kind, kind)
}

// only returns the JSON of an array or object if the node is of that kind, and otherwise NULL.
func (t *translator) only(n jsonNode, kind jsonKind) string {
	return when(t.isJSON(n, kind), cmp.Or(n.text, n.sql))
}

func (t *translator) isJSONBool(n jsonNode, truth bool) string {
	if t.d == sqldialect.SQLite {
		return fmt.Sprintf("%s = '%t'", n.kind, truth)
	}
	return fmt.Sprintf("%s = '%t'", n.sql, truth)
}

// jsonInteger returns a number that is written with no point or exponent, and otherwise NULL. It may not fit in a Long.
func (t *translator) jsonInteger(n jsonNode) string {
	const digits = "'^-{0,1}[0-9]{1,19}$'"
	switch t.d {
	case sqldialect.Postgres:
		return when(n.sql+"::text ~ "+digits, n.sql+"::numeric")
	case sqldialect.SQLite:
		return when(n.kind+" = 'integer'", n.sql)
	default:
		return when(n.sql+" REGEXP "+digits, "CAST("+n.sql+" AS DECIMAL(19, 0))")
	}
}

// jsonText returns the content of a string, or the digits of an integer.
func (t *translator) jsonText(n jsonNode) sqldialect.Expr {
	switch t.d {
	case sqldialect.Postgres:
		return sqldialect.Expr{SQL: "(" + n.sql + " #>> '{}')", Column: &sqldialect.Column{Class: sqldialect.Other, Type: "text"}}
	case sqldialect.SQLite:
		return sqldialect.TextExpr("CAST(" + n.sql + " AS TEXT)")
	default:
		column := &sqldialect.Column{Class: sqldialect.Text, Type: "text", Charset: "utf8mb4", Collation: "utf8mb4_bin"}
		return sqldialect.Expr{SQL: "JSON_UNQUOTE(" + n.sql + ")", Column: column}
	}
}
