package sqlfilter

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// This file reads Cedar values from JSON, as sqlvalue does. It takes the JSON to be of the declared type:
// where it is not, a condition may hold or not, and badjson.go leaves the row out.

// holdsJSON reports whether the loader parses the column as JSON.
func holdsJSON(column *sqldialect.Column, declared *schema.Type) bool {
	return !column.Array && (column.Class == sqldialect.JSON || declared.Is(schema.Set) || declared.Is(schema.Record))
}

// whyNoJSON says why SQL cannot look into a column exactly as the loader does, or returns "".
func (t *translator) whyNoJSON(column *sqldialect.Column) string {
	switch {
	case !t.Strict:
		return "under `validate_entities: warn` its values may be of any type"
	case t.d == sqldialect.Postgres && column.Class != sqldialect.JSON, t.isPlainJSON(column) && !t.Mapping.Catalog.Server.JSONText:
		return "Postgres would fail on some of what " + column.Type + " can hold; make the column jsonb"
	case t.d == sqldialect.MySQL && !t.Mapping.Catalog.Server.JSONText:
		return "looking into it takes Postgres, SQLite, or MariaDB 10.11 or later"
	}
	return ""
}

func (t *translator) inJSON(column sqldialect.Expr, next func(root jsonNode) string) string {
	if why := t.whyNoJSON(column.Column); why != "" {
		return t.noteGap("column `%s` holds JSON, and %s", column.Column.Name, why)
	}
	if t.isPlainJSON(column.Column) {
		return t.inPlainJSON(column, next)
	}
	return next(t.rootOf(column))
}

func (t *translator) isPlainJSON(column *sqldialect.Column) bool {
	return t.d == sqldialect.Postgres && cmp.Or(column.Base, column.Type) != "jsonb"
}

// cell reads a column that is not NULL and no array.
func (t *translator) cell(column sqldialect.Expr, declared *schema.Type, next continuation) string {
	if !holdsJSON(column.Column, declared) {
		return t.scalar(column, declared, next)
	}
	return t.inJSON(column, func(root jsonNode) string { return t.fromJSON(root, declared, next) })
}

func (t *translator) fromJSON(n jsonNode, declared *schema.Type, next continuation) string {
	if t.mustStop() {
		return Never
	}
	switch declared.Kind {
	case schema.Bool:
		return t.either(t.isJSONBool(n, true), t.isJSONBool(n, false), next)
	case schema.Long:
		return next(value{kind: schema.Long, number: t.jsonInteger(n)})
	case schema.String:
		return next(value{kind: schema.String, column: t.jsonText(n)})
	case schema.Reference:
		return t.jsonID(n, func(id sqldialect.Expr) string {
			return next(value{kind: schema.Reference, entity: declared.Entity, column: id})
		})
	case schema.Set, schema.Record:
		return next(value{kind: declared.Kind, json: &n, stored: &sqlmap.Value{Type: declared}})
	case schema.Datetime:
		return t.noDatetimeInJSON()
	default:
		return t.extensionText(n, declared.Kind, func(text sqldialect.Expr) string { return t.fromText(text, declared.Kind, next) })
	}
}

// noDatetimeInJSON notes the gap. Cedar's JSON may write a datetime as offsets that are nested to any depth.
func (t *translator) noDatetimeInJSON() string {
	return t.noteGap("it reads a datetime inside JSON; keep that in a column of its own")
}

// jsonID finds the id of a reference: a bare id, {"type", "id"}, or that within {"__entity"}.
func (t *translator) jsonID(n jsonNode, next func(sqldialect.Expr) string) string {
	switch t.d {
	case sqldialect.Postgres:
		return next(t.jsonText(t.jsonAt(fmt.Sprintf("COALESCE(%[1]s #> '{__entity,id}', %[1]s -> 'id', %[1]s)", n.sql))))
	case sqldialect.SQLite:
		query := fmt.Sprintf("SELECT COALESCE((SELECT atom FROM json_each(COALESCE((SELECT value FROM json_each(%[1]s) WHERE key = '__entity' AND type = 'object'), %[1]s)) "+
			"WHERE key = 'id'), %[2]s) AS id", t.only(n, jsonObject), n.sql)
		return t.inResult(query, func(alias string) string { return next(t.jsonText(jsonNode{sql: alias + ".id"})) })
	}
	// MariaDB takes a lone minus sign within JSON, and fails on one by itself.
	ids := fmt.Sprintf("JSON_TABLE(%s, '$' COLUMNS (wrapped JSON PATH '$.__entity.id', plain JSON PATH '$.id', bare JSON PATH '$'))",
		when("JSON_VALID("+n.sql+")", t.unescaped(t.unescaped(n.sql, "id"), "__entity")))
	return t.existsIn(ids, func(alias string) string {
		return next(t.jsonText(t.jsonAt(fmt.Sprintf("COALESCE(%[1]s.wrapped, %[1]s.plain, IF(%[1]s.bare = '-0', '0', %[1]s.bare))", alias))))
	})
}

// unescaped rewrites JSON on MariaDB so that a word is spelt without escapes, and a path finds it.
func (t *translator) unescaped(json, word string) string {
	var pattern strings.Builder
	for _, letter := range word {
		fmt.Fprintf(&pattern, "(%c|~~u(?i:%04x))", letter, letter)
	}
	return fmt.Sprintf(`REGEXP_REPLACE(%s, %s, '"%s"')`, json, t.withBackslashes(`(?-i)"`+pattern.String()+`"`), word)
}

func (t *translator) hasField(n jsonNode, name types.String) string {
	return and(t.isJSON(n, jsonObject), t.hasKey(n, []types.String{name}, true))
}

// isWord returns the condition that a node is the string.
func (t *translator) isWord(n jsonNode, word string) string {
	return and(t.isJSON(n, jsonString), t.d.Bytes(t.jsonText(n))+" = "+t.d.Bytes(t.fieldName(types.String(word))))
}

var constructors = map[schema.Kind]string{schema.IP: "ip", schema.Decimal: "decimal", schema.Duration: "duration"}

// extensionText finds the text of an extension value: a string, {"fn", "arg"}, {"fn", "args"}, or one of those within {"__extn"}.
func (t *translator) extensionText(n jsonNode, kind schema.Kind, next func(sqldialect.Expr) string) string {
	text := func(n jsonNode) string { return and(t.isJSON(n, jsonString), next(t.jsonText(n))) }
	call := func(call jsonNode) string {
		inArgs := func(next func(jsonNode) string) string {
			return t.atField(call, "args", func(args jsonNode) string { return and(t.hasOneItem(args, jsonArray), next(args)) })
		}
		return and(t.atField(call, "fn", func(fn jsonNode) string { return t.isWord(fn, constructors[kind]) }), or(
			inArgs(func(args jsonNode) string { return t.someElement(args, text) }),
			and(not(inArgs(func(jsonNode) string { return Always })), t.atField(call, "arg", text))))
	}
	return or(text(n), call(n), and(t.hasOneItem(n, jsonObject), t.atField(n, "__extn", call)))
}

// inJSONField is inField for a record in JSON. A declared field that is null is absent.
func (t *translator) inJSONField(record value, name types.String, next func(field value) string) string {
	declared, isDeclared := record.stored.Type.Fields[name]
	if declared.Type.Is(schema.Datetime) {
		return t.noDatetimeInJSON()
	}
	stored := &sqlmap.Value{Type: declared.Type, Optional: declared.Optional || !isDeclared}
	at := t.atGivenField
	if !isDeclared {
		at = t.atField
	}
	return or(
		at(*record.json, name, func(n jsonNode) string { return next(value{json: &n, stored: stored}) }),
		and(not(at(*record.json, name, func(jsonNode) string { return Always })), next(value{stored: stored})))
}

// containsString is contains for a set of strings in jsonb, in the form that a GIN index on the column serves. It returns "" for any other set.
func (t *translator) containsString(set, member value) string {
	if t.d != sqldialect.Postgres || set.json == nil || member.kind != schema.String || !set.stored.Type.Elem.Is(schema.String) {
		return ""
	}
	text, possible := t.textFor(member)
	if !possible {
		return Never
	}
	return set.json.sql + " @> to_jsonb(ARRAY[" + t.d.Text(text) + "])"
}
