package sqlfilter

import (
	"cmp"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

var reservedKeys = []types.String{"__entity", "__expr", "__extn"}

// fitsJSON returns the condition under which a node is a value of the declared type. A set is checked with all that is in it.
// Of a record it checks no field, since the loader ignores those that are not read.
func (t *translator) fitsJSON(n jsonNode, declared *schema.Type) string {
	if declared == nil {
		return Never
	}
	switch declared.Kind {
	case schema.Bool:
		return t.isJSON(n, jsonBool)
	case schema.Long:
		return t.isLong(t.jsonInteger(n))
	case schema.String:
		return t.isJSON(n, jsonString)
	case schema.Reference:
		return and(t.isReference(n, declared.Entity), t.isListed(declared, func(next continuation) string { return t.fromJSON(n, declared, next) }))
	case schema.Set:
		// Postgres takes any array for a hundred rows, and a subquery's cost can set off its JIT.
		if t.d == sqldialect.Postgres && declared.Elem.Is(schema.String) {
			return fmt.Sprintf(`jsonb_path_query_array(%s, 'strict $[*].type()') <@ '["string"]'`, t.only(n, jsonArray))
		}
		return and(t.isJSON(n, jsonArray), not(t.someElement(n, func(member jsonNode) string { return not(t.fitsWhole(member, declared.Elem)) })))
	case schema.Record:
		return and(t.isJSON(n, jsonObject), not(t.hasKey(n, reservedKeys, true)))
	case schema.Datetime: // It is never translated, so only what is plainly none is detected.
		return or(t.isJSON(n, jsonString), t.isJSON(n, jsonObject))
	default:
		return t.fromJSON(n, declared, t.inRange)
	}
}

// fitsWhole is fitsJSON for a value of which every field is read.
func (t *translator) fitsWhole(n jsonNode, declared *schema.Type) string {
	if declared.Kind != schema.Record {
		return t.fitsJSON(n, declared)
	}
	conditions := []string{t.isJSON(n, jsonObject), not(t.hasKey(n, declared.Names, false))}
	for _, name := range declared.Names {
		field := declared.Fields[name]
		fits := func(inner jsonNode) string { return t.fitsWhole(inner, field.Type) }
		if field.Optional {
			conditions = append(conditions, not(t.atGivenField(n, name, func(inner jsonNode) string { return not(fits(inner)) })))
		} else {
			conditions = append(conditions, t.atField(n, name, fits))
		}
	}
	return and(conditions...)
}

// isReference follows cedarjson.UID, which ignores other keys beside "type" and "id".
func (t *translator) isReference(n jsonNode, name types.EntityType) string {
	isUID := func(uid jsonNode) string {
		return and(
			t.atField(uid, "type", func(n jsonNode) string { return t.isWord(n, string(name)) }),
			t.atField(uid, "id", func(n jsonNode) string { return t.isJSON(n, jsonString) }))
	}
	return or(t.isJSON(n, jsonString), t.isLong(t.jsonInteger(n)),
		and(not(t.hasField(n, "__entity")), isUID(n)),
		and(t.atField(n, "__entity", isUID), or(t.hasOneItem(n, jsonObject), and(t.hasField(n, "type"), t.hasField(n, "id")))))
}

// holdsSound returns the condition under which a column's JSON can be read as the type.
func (t *translator) holdsSound(column sqldialect.Expr, declared *schema.Type) string {
	fits := func(root jsonNode) string { return t.fitsJSON(root, declared) }
	// jsonb can only be too deep for the loader, and values of these types are flat.
	if leaf := cmp.Or(declared.Elem, declared); t.d == sqldialect.Postgres && (leaf.Is(schema.Bool) || leaf.Is(schema.Long) || leaf.Is(schema.String)) {
		return t.inJSON(column, fits)
	}
	return t.isSoundJSON(column, fits)
}

// isSoundJSON returns the condition under which jsontree.Parse takes the column's text, and fits holds of its value.
// Parse is stricter than the databases: it refuses a repeated key and deep nesting, wherever they are.
func (t *translator) isSoundJSON(column sqldialect.Expr, fits func(root jsonNode) string) string {
	switch sound := t.inJSON(column, fits); {
	case t.isPlainJSON(column.Column):
		return sound
	case t.d == sqldialect.Postgres:
		return and(sound, fmt.Sprintf(`jsonb_path_query_array(%s, 'strict $.**{%d}.type()') <@ '["null", "boolean", "number", "string"]'`, column.SQL, jsontree.MaxDepth))
	case t.d == sqldialect.SQLite:
		return and(sound, t.parsesOnSQLite(column))
	default:
		return and(sound, t.parsesOnMariaDB(column))
	}
}

func (t *translator) parsesOnSQLite(column sqldialect.Expr) string {
	root, text := t.rootOf(column), t.textOf(column)
	containers := fmt.Sprintf(`(WITH RECURSIVE containers(v, depth) AS (SELECT %s, 1 WHERE %s IN ('object', 'array') UNION ALL SELECT e.value, depth + 1 `+
		`FROM containers, json_each(v) e WHERE e.type IN ('object', 'array') AND depth <= %d) SELECT * FROM containers)`, root.text, root.kind, jsontree.MaxDepth)
	// What is left of the escapes once each escaped backslash is out of the way.
	escapes := fmt.Sprintf(`replace(%s, '\\', '__')`, text)
	return and(
		"instr("+text+", char(0)) = 0",
		not(t.existsIn(containers, func(string) string {
			// Older versions take an array or object for a key.
			return fmt.Sprintf("(depth > %d OR (SELECT count(*) > count(DISTINCT key) OR max(json_quote(key) GLOB '[[{]*') FROM json_each(v)))", jsontree.MaxDepth)
		})),
		not(and(text+" GLOB '*"+surrogate+"*'", hasLoneSurrogate(escapes))),
		// Older versions end a string at an escaped NUL, and so would take it for another.
		or("sqlite_version() >= '3.45'", "instr("+escapes+`, '\u0000') = 0`))
}

// GLOB patterns for the escapes of a character past U+FFFF.
const (
	surrogate     = `\u[dD][89a-fA-F]`
	surrogatePair = `\u[dD][89abAB][0-9a-fA-F][0-9a-fA-F]\u[dD][c-fC-F]`
)

// hasLoneSurrogate steps through the \u escapes of a text on SQLite, and looks for half of a pair.
func hasLoneSurrogate(text string) string {
	const atPair = "rest GLOB '" + surrogatePair + "*'"
	const after = "substr(rest, iif(" + atPair + ", 8, 2))"
	return `EXISTS (WITH RECURSIVE escapes(rest) AS (SELECT '__' || ` + text + ` UNION ALL SELECT substr(` + after + `, instr(` + after + `, '\u')) ` +
		`FROM escapes WHERE instr(` + after + `, '\u')) SELECT 1 FROM escapes WHERE rest GLOB '` + surrogate + `*' AND NOT ` + atPair + `)`
}

// laxToken matches what MariaDB takes for JSON and is none: an unknown escape, or a number such as `1.` or `-`.
// It skips each sound string.
const laxToken = `(?-i)"(?:[^"~~]++|~~["~~/bfnrtu])*+(?:"(*SKIP)(*FAIL)|~~)|[-.](?![0-9])`

func (t *translator) parsesOnMariaDB(column sqldialect.Expr) string {
	root := t.rootOf(column)
	repeatsKey := func(object jsonNode) string {
		return t.withAlias(t.objectKeys(object), func(keys string) string {
			return fmt.Sprintf("JSON_LENGTH(%s) > (SELECT COUNT(DISTINCT SHA2(%s, 256)) FROM %s %s WHERE %s)",
				t.only(object, jsonObject), t.keyIn(keys), t.objectKeys(object), keys, defeatCache)
		})
	}
	// Only an object within another container needs the slower search.
	nested := when(fmt.Sprintf("JSON_VALID(%[1]s) AND LOCATE('{', %[1]s, 2)", root.text), "JSON_EXTRACT("+root.text+", '$**.*', '$**[*]')")
	return and(
		t.textOf(column)+" NOT REGEXP "+t.withBackslashes(laxToken),
		not(repeatsKey(root)),
		not(t.existsIn(t.itemsAt(nested, "$[*]"), func(alias string) string { return repeatsKey(t.item(alias)) })))
}
