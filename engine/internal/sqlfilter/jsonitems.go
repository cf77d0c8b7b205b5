package sqlfilter

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

func (t *translator) hasOneItem(n jsonNode, kind jsonKind) string {
	switch {
	case t.d == sqldialect.MySQL:
		return "JSON_LENGTH(" + t.only(n, kind) + ") = 1"
	case t.d == sqldialect.SQLite:
		return "(SELECT count(*) FROM json_each(" + t.only(n, kind) + ")) = 1"
	case kind == jsonArray:
		return "jsonb_array_length(" + t.only(n, kind) + ") = 1"
	default:
		return "(SELECT count(*) FROM jsonb_object_keys(" + t.only(n, kind) + ")) = 1"
	}
}

// someElement returns the condition under which the node is an array, and next holds of an element.
func (t *translator) someElement(n jsonNode, next func(jsonNode) string) string {
	array := t.only(n, jsonArray)
	if t.d == sqldialect.Postgres {
		return t.existsIn("jsonb_array_elements("+array+")", func(alias string) string { return next(t.jsonAt(alias + ".value")) })
	}
	return t.existsIn(t.itemsAt(array, "$[*]"), func(alias string) string { return next(t.item(alias)) })
}

// itemsAt is, on MariaDB and SQLite, a table of what is in an array or object. On MariaDB, n counts the values at the path.
func (t *translator) itemsAt(json, path string) string {
	if t.d == sqldialect.SQLite {
		return "json_each(" + json + ")"
	}
	return fmt.Sprintf("JSON_TABLE(%s, '%s' COLUMNS (n FOR ORDINALITY, v JSON PATH '$'))", json, path)
}

func (t *translator) item(alias string) jsonNode {
	if t.d == sqldialect.SQLite {
		return jsonNode{sql: alias + ".value", kind: alias + ".type"}
	}
	return t.jsonAt(alias + ".v")
}

// objectKeys is, on MariaDB and SQLite, a table of an object's keys.
func (t *translator) objectKeys(n jsonNode) string {
	if t.d == sqldialect.SQLite {
		return t.itemsAt(t.only(n, jsonObject), "")
	}
	return t.itemsAt("JSON_KEYS("+t.only(n, jsonObject)+")", "$[*]")
}

// keyIn returns the bytes of the key in a row of objectKeys.
func (t *translator) keyIn(alias string) string {
	if t.d == sqldialect.SQLite {
		return alias + ".key"
	}
	return "CAST(JSON_UNQUOTE(" + alias + ".v) AS BINARY)"
}

// atKey returns the condition under which the node is an object with the key, and next holds of the value there.
// It lists the keys rather than follow a path, since MariaDB and older SQLites compare a path with a key's escapes as they are written.
func (t *translator) atKey(n jsonNode, key value, next func(jsonNode) string) string {
	name, possible := t.textFor(key)
	if !possible {
		return Never
	}
	if t.d == sqldialect.Postgres {
		inner := t.inJSONB(n, name)
		return and(inner.sql+" IS NOT NULL", next(inner))
	}
	named := func(alias string) string { return t.keyIn(alias) + " = " + t.d.Bytes(name) }
	if t.d == sqldialect.SQLite {
		return t.existsIn(t.objectKeys(n), func(alias string) string { return and(named(alias), next(t.item(alias))) })
	}
	return t.withAlias(t.objectKeys(n), func(keys string) string {
		return t.existsIn(t.objectKeys(n)+" "+keys+", "+t.itemsAt(t.only(n, jsonObject), "$.*"), func(alias string) string {
			return and(named(keys), keys+".n = "+alias+".n", next(t.item(alias)))
		})
	})
}

func (t *translator) inJSONB(n jsonNode, key sqldialect.Expr) jsonNode {
	return t.jsonAt("(" + n.sql + " -> " + t.d.Text(key) + ")")
}

// atGivenField is atField for a value that is not null.
func (t *translator) atGivenField(n jsonNode, name types.String, next func(jsonNode) string) string {
	if t.d == sqldialect.Postgres {
		inner := t.inJSONB(n, t.fieldName(name))
		return and(inner.kind+" <> 'null'", next(inner))
	}
	return t.atField(n, name, func(inner jsonNode) string { return and(not(t.isJSON(inner, jsonNull)), next(inner)) })
}

// textFor returns a string as SQL, or false if it is known and the database cannot hold it.
func (t *translator) textFor(v value) (sqldialect.Expr, bool) {
	if v.literal == nil {
		return v.column, true
	}
	t.checkComparable(v.text())
	text := sqldialect.TextExpr(t.args.Add(v.text()))
	_, possible := t.d.Key(text.Column, v.text())
	return text, possible
}

// atField is atKey for a name from the schema or from Cedar's JSON.
func (t *translator) atField(n jsonNode, name types.String, next func(jsonNode) string) string {
	return t.atKey(n, value{kind: schema.String, column: t.fieldName(name)}, next)
}

var plainName = regexp.MustCompile(`^[A-Za-z0-9_]+$`)

// fieldName writes a plain name into the statement, as a column's name is, and makes any other a parameter.
func (t *translator) fieldName(name types.String) sqldialect.Expr {
	if plainName.MatchString(string(name)) {
		return sqldialect.TextExpr("'" + string(name) + "'")
	}
	if strings.Contains(string(name), "\x00") {
		t.noteGap("a field's name holds a NUL")
	}
	return sqldialect.TextExpr(t.args.Add(string(name)))
}

// hasKey returns the condition under which an object has a key that is among the names, or one that is not.
func (t *translator) hasKey(n jsonNode, names []types.String, among bool) string {
	listed := make([]string, len(names))
	for i, name := range names {
		listed[i] = t.fieldName(name).SQL
	}
	list := strings.Join(listed, ", ")
	switch {
	case t.d == sqldialect.Postgres && among:
		return fmt.Sprintf("jsonb_exists_any(%s, ARRAY[%s]::text[])", n.sql, list)
	case t.d == sqldialect.Postgres:
		return fmt.Sprintf("%s - ARRAY[%s]::text[] <> '{}'", t.only(n, jsonObject), list)
	}
	return t.existsIn(t.objectKeys(n), func(alias string) string {
		if list == "" {
			return truth(!among)
		}
		return as(among, t.keyIn(alias)+" IN ("+list+")")
	})
}
