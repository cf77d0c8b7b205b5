package sqlfilter

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// hasID returns the condition that a reference or a string, which is in a column, is one of these.
func (t *translator) hasID(v value, ids ...string) string {
	t.checkComparable(ids...)
	ids = slices.DeleteFunc(slices.Clone(ids), func(id string) bool {
		_, possible := t.d.Key(v.column.Column, id)
		return !possible
	})
	if len(ids) == 0 {
		return Never
	}
	return t.idsIn(v.column, ids, v.kind == schema.Reference).String()
}

func (t *translator) idsIn(column sqldialect.Expr, ids []string, entities bool) *node {
	slices.Sort(ids)
	return t.intern(node{kind: idsNode, column: column, ids: slices.Compact(ids), entities: entities})
}

// oneOf returns the condition that v equals one of the candidates.
func (t *translator) oneOf(v value, candidates []value) string {
	var parts, ids []string
	keyed := v.literal == nil && (v.kind == schema.Reference || v.kind == schema.String)
	for _, candidate := range candidates {
		if keyed && candidate.literal != nil && candidate.kind == v.kind && candidate.entity == v.entity {
			ids = append(ids, candidate.text())
		} else {
			parts = append(parts, t.equal(v, candidate))
		}
	}
	return or(append(parts, t.hasID(v, ids...))...)
}

// isAmong is oneOf for known entities.
func (t *translator) isAmong(reference value, uids []types.EntityUID) string {
	if uid, isKnown := reference.literal.(types.EntityUID); isKnown {
		return truth(slices.Contains(uids, uid))
	}
	ids := make([]string, 0, len(uids))
	for _, uid := range uids {
		if uid.Type == reference.entity {
			ids = append(ids, string(uid.ID))
		}
	}
	return t.hasID(reference, ids...)
}

// ids writes the test that a column holds one of the ids, each of which it can hold. An index on the column serves it.
func (w *writer) ids(e sqldialect.Expr, ids []string) string {
	const (
		fewIDs = 3
		// A longer list on MySQL is written once, for comparing bytes, and not again for the index.
		maxWrittenTwice = 10_000
	)
	switch column := e.Column; {
	case column.Array:
		return e.SQL + " && " + w.array(ids, column.Type)
	case w.equalityIsExact(column):
		return w.among(e.SQL, sqldialect.PostgresKey(column).Type, ids, func(id string) string { return w.keyParameter(column, id) })
	case len(ids) <= fewIDs:
		return bracket(" OR ", mapSlice(ids, func(id string) string { return w.d.Is(e, id, &w.args) }))
	case w.d == sqldialect.SQLite && e.Parts == nil:
		return w.sqliteIDs(e, ids)
	}
	var tests []string
	for i, part := range e.Parts {
		tests = append(tests, w.ids(part, slices.Compact(slices.Sorted(slices.Values(mapSlice(ids, func(id string) string {
			parts, _ := sqldialect.SplitID(id, len(e.Parts))
			return parts[i]
		}))))))
	}
	switch {
	case w.d == sqldialect.SQLite:
		return bracket(" AND ", append(tests, w.sqliteIDs(e, ids)))
	case e.Parts == nil && e.Column.Class == sqldialect.Text && len(ids) <= maxWrittenTwice:
		tests = []string{e.SQL + " IN (" + strings.Join(mapSlice(ids, func(id string) string { return w.keyParameter(e.Column, id) }), ", ") + ")"}
	}
	return bracket(" AND ", append(tests, w.among(w.d.Bytes(e), "text", ids, func(id string) string {
		return w.d.Bytes(sqldialect.TextExpr(w.args.Add(id)))
	})))
}

// among writes `left IN (...)`.
func (w *writer) among(left, postgresType string, ids []string, parameter func(id string) string) string {
	switch {
	case len(ids) == 1:
		return left + " = " + parameter(ids[0])
	case w.takesArray(ids):
		return w.hashed(left + " IN (SELECT unnest(" + w.array(ids, postgresType) + "))")
	}
	return left + " IN (" + strings.Join(mapSlice(ids, parameter), ", ") + ")"
}

// takesArray reports whether a list is sent as one parameter. On Postgres a long one is.
// In Shingle's own statements a short one is too, so that one prepared statement serves any length.
func (w *writer) takesArray(ids []string) bool {
	const maxSpelledOut = 32
	return w.d == sqldialect.Postgres && (w.Paged && len(ids) > 1 || len(ids) > maxSpelledOut)
}

// sqliteIDs sends the ids as one JSON array. Like Dialect.Is, it looks each up as text, as a blob and as a number.
func (w *writer) sqliteIDs(e sqldialect.Expr, ids []string) string {
	var tests, listed []string
	for _, id := range ids {
		if utf8.ValidString(id) && !strings.Contains(id, "\x00") {
			listed = append(listed, id)
		} else { // JSON would change it.
			tests = append(tests, w.d.Is(e, id, &w.args))
		}
	}
	encoded, _ := json.Marshal(append([]string{}, listed...)) //nolint:errchkjson // Strings cannot fail.
	members := " FROM json_each(" + w.args.Add(string(encoded)) + ")"
	exact := w.d.Bytes(e) + " IN (SELECT value" + members + ")"
	if e.Parts == nil {
		exact = fmt.Sprintf("(%s IN (SELECT value%s UNION ALL SELECT CAST(value AS BLOB)%[2]s UNION ALL SELECT +CAST(value AS NUMERIC)%[2]s) AND %s)", e.SQL, members, exact)
	}
	return bracket(" OR ", append(tests, exact))
}

// keyParameter returns a parameter for an id, in the column's own type and collation. It may also equal ids that only look alike.
func (t *translator) keyParameter(column *sqldialect.Column, id string) string {
	key, _ := t.d.Key(column, id)
	switch parameter := t.args.Add(key); {
	case !t.equalityIsExact(column) && t.d != sqldialect.SQLite:
		return sqldialect.InTypeOf(t.d, column, parameter)
	case t.d == sqldialect.Postgres:
		return parameter + "::" + sqldialect.PostgresKey(column).Type
	default:
		return parameter
	}
}

// equalityIsExact reports whether the column's own `=` holds only of equal ids.
func (t *translator) equalityIsExact(column *sqldialect.Column) bool {
	switch {
	case t.d == sqldialect.SQLite || column.Parts != nil || column.Array:
		return false
	case column.Class == sqldialect.Text && t.d == sqldialect.Postgres:
		return column.IsPlainText()
	}
	return column.Class == sqldialect.Int || column.Class == sqldialect.UUID
}

// compareAsTheyAre reports whether `=` between two columns holds only of equal ids.
func (t *translator) compareAsTheyAre(a, b *sqldialect.Column) bool {
	return t.equalityIsExact(a) && t.equalityIsExact(b) && a.Class == b.Class && a.Collation == b.Collation
}

// equalIDs is Dialect.Equal, without the casts where they change nothing.
func (t *translator) equalIDs(a, b sqldialect.Expr) string {
	switch {
	case a.Parts != nil && len(a.Parts) == len(b.Parts):
		parts := make([]string, len(a.Parts))
		for i, part := range a.Parts {
			parts[i] = t.equalIDs(part, b.Parts[i])
		}
		return strings.Join(parts, " AND ")
	case t.compareAsTheyAre(a.Column, b.Column):
		return a.SQL + " = " + b.SQL
	case isUTF8Char(a.Column) && isUTF8Char(b.Column) && isKey(b):
		return fmt.Sprintf("%s = %s AND %s = %s", a.SQL, sqldialect.InTypeOf(t.d, a.Column, b.SQL), t.d.Bytes(a), b.SQL)
	case isUTF8Char(a.Column) && isUTF8Char(b.Column) && a.Column.Collation == b.Column.Collation:
		return fmt.Sprintf("%s = %s AND %s = %s", a.SQL, b.SQL, t.d.Bytes(a), t.d.Bytes(b))
	}
	return t.d.Equal(a, b)
}

// isUTF8Char reports whether a MySQL column is a char or varchar whose bytes are the id's.
func isUTF8Char(column *sqldialect.Column) bool {
	return column.Charset == "utf8mb4" && strings.Contains(column.Type, "char(")
}

func mapSlice[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
