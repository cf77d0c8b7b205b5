package sqldialect

import (
	"fmt"
	"slices"
	"strings"
)

// The id for a key of several columns is its parts joined by "/", with "%" and "/" inside a part escaped.
var (
	partEscaper   = strings.NewReplacer("%", "%25", "/", "%2F")
	partUnescaper = strings.NewReplacer("%25", "%", "%2F", "/")
)

// JoinID returns the id that has these parts.
func JoinID(parts ...string) string {
	escaped := make([]string, 0, 4)
	for _, part := range parts {
		escaped = append(escaped, partEscaper.Replace(part))
	}
	return strings.Join(escaped, "/")
}

// SplitID returns the parts of an id, or false unless it has that many and is their only spelling.
func SplitID(id string, count int) ([]string, bool) {
	parts := strings.Split(id, "/")
	for i, part := range parts {
		if strings.Contains(part, "%") {
			if parts[i] = partUnescaper.Replace(part); partEscaper.Replace(parts[i]) != part {
				return nil, false
			}
		}
	}
	return parts, len(parts) == count
}

// KeyColumn describes a key of several columns as one column of text.
func KeyColumn(parts []*Column) *Column {
	key := &Column{Type: "text", Class: Text, Parts: parts}
	names := make([]string, len(parts))
	for i, part := range parts {
		names[i], key.Nullable = part.Name, key.Nullable || part.Nullable
	}
	key.Name = "(" + strings.Join(names, ", ") + ")"
	return key
}

// KeyExpr returns the id that the parts make together. A single part is its own id.
func KeyExpr(d Dialect, parts ...Expr) Expr {
	if len(parts) == 1 {
		return parts[0]
	}
	columns, texts := make([]*Column, len(parts)), make([]string, len(parts))
	for i, part := range parts {
		columns[i], texts[i] = part.Column, d.Text(part)
		// In SQLite any column may hold text.
		if class := part.Column.Class; class != Int && class != UUID || d.Kind() == SQLite.Kind() {
			if d.Kind() == Postgres.Kind() { // Its replace refuses a collation that ignores case.
				texts[i] = d.Bytes(part)
			}
			texts[i] = "replace(replace(" + texts[i] + ", '%', '%25'), '/', '%2F')"
		}
	}
	sql := "(" + strings.Join(texts, " || '/' || ") + ")"
	if d.Kind() == MySQL.Kind() {
		sql = "CONCAT(" + strings.Join(texts, ", '/', ") + ")"
	}
	return Expr{SQL: sql, Column: KeyColumn(columns), Parts: parts}
}

// Leaves returns the parts of a key of several columns, and otherwise the column itself.
func (c *Column) Leaves() []*Column {
	if c.Parts != nil {
		return c.Parts
	}
	return []*Column{c}
}

// Leaves returns the parts of a key of several columns, and otherwise the expression itself.
func (e Expr) Leaves() []Expr {
	if e.Parts != nil {
		return e.Parts
	}
	return []Expr{e}
}

// NotNull is the condition that e has a value. A key has one only if every part does.
func (e Expr) NotNull() string {
	if e.Parts == nil {
		return e.SQL + " IS NOT NULL"
	}
	return allParts(e, func(_ int, part Expr) string { return part.NotNull() })
}

func allParts(key Expr, condition func(i int, part Expr) string) string {
	conditions := make([]string, len(key.Parts))
	for i, part := range key.Parts {
		conditions[i] = condition(i, part)
	}
	return "(" + strings.Join(conditions, " AND ") + ")"
}

// equalKeys is Dialect.Equal for a key of several columns. It compares each of them, so that their index is used.
// If b is one text, partOf cuts the nth part from it, counted from 1.
func equalKeys(d Dialect, a, b Expr, partOf func(text string, n int) string) string {
	if len(a.Parts) == len(b.Parts) {
		// A scan of a small table tests them in this order, and the last part of a key rules out the most rows.
		last := len(a.Parts) - 1
		return allParts(a, func(i int, _ Expr) string { return d.Equal(a.Parts[last-i], b.Parts[last-i]) })
	}
	text := d.Text(b)
	if d == Postgres {
		text = d.Bytes(b)
	}
	near := allParts(a, func(i int, part Expr) string {
		return d.Equal(part, Expr{SQL: fmt.Sprintf("replace(replace(%s, '%%2F', '/'), '%%25', '%%')", partOf(text, i+1)), Column: &Column{}})
	})
	return fmt.Sprintf("(%s AND %s = %s)", near, d.Bytes(a), d.Bytes(b))
}

// canHoldKey reports whether each column of a key can hold its part of the id.
func canHoldKey(d Dialect, key *Column, id string) bool {
	parts, valid := SplitID(id, len(key.Parts))
	for i := 0; valid && i < len(parts); i++ {
		_, valid = d.Key(key.Parts[i], parts[i])
	}
	return valid
}

// isKey is Dialect.Is for a key of several columns.
func isKey(d Dialect, key Expr, id string, args *Args) string {
	if !canHoldKey(d, key.Column, id) {
		return Never
	}
	parts, _ := SplitID(id, len(key.Parts))
	return allParts(key, func(i int, part Expr) string { return d.Is(part, parts[i], args) })
}

// Names lists the names that the column, or each part of a key, has in its table.
func (c *Column) Names() []string {
	var names []string
	for _, leaf := range c.Leaves() {
		if !slices.Contains(names, leaf.Name) {
			names = append(names, leaf.Name)
		}
	}
	return names
}
