package sqltest

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// This file holds what the Computed layout does differently from Relational.

var moment = &schema.Type{Kind: schema.Datetime}

// extraColumns are in every table: the entity's id as a key of two columns, and when the row counts.
func (ts *Tables) extraColumns() []string {
	return []string{"k1 int", "k2 " + ts.columnType(text), "starts " + ts.columnType(moment), "ends " + ts.columnType(moment)}
}

// extraValues hides a deleted row by one of its bounds, and gives the others every kind of bound that lets a row count.
func (ts *Tables) extraValues(id types.String, deleted bool, nth int) []any {
	past, future := ts.parameter(moment, types.NewDatetimeFromMillis(1e12)), ts.parameter(moment, types.NewDatetimeFromMillis(4e12))
	bounds := [][]any{{nil, nil}, {past, nil}, {nil, future}, {past, future}}
	if deleted {
		bounds = [][]any{{future, nil}, {nil, past}, {past, past}}
	}
	return append(keyValues(types.NewEntityUID("", id)), bounds[nth%len(bounds)]...)
}

// keyValues splits a reference, whose id must be an integer and a text. It gives NULLs for nil.
func keyValues(reference types.Value) []any {
	uid, given := reference.(types.EntityUID)
	if !given {
		return []any{nil, nil}
	}
	parts, _ := sqldialect.SplitID(string(uid.ID), 2)
	number, _ := strconv.ParseInt(parts[0], 10, 64)
	return []any{number, parts[1]}
}

// stored says how one value is kept in a row.
type stored struct {
	columns []string // definitions
	term    string   // in the mapping
	values  func(types.Value) []any
}

// computed keeps most references in two columns, and other scalars in a form that an expression must undo.
// References to an Org stay one text, so that both spellings of a key meet in a statement.
func (ts *Tables) computed(table, name string, t *schema.Type) stored {
	s := stored{columns: []string{name + " " + ts.columnType(t)}, values: func(value types.Value) []any { return []any{ts.parameter(t, value)} }}
	qualified, sql := table+name, ""
	switch t.Kind {
	case schema.Reference:
		if s.term = qualified; t.Enum == nil && (t.Entity != "Org" || strings.Contains(table, "group")) {
			s = stored{[]string{name + "_1 int", name + "_2 " + ts.columnType(text)}, fmt.Sprintf("[%s_1, %[1]s_2]", qualified), keyValues}
		}
		return s
	case schema.Bool:
		s.columns, sql = []string{name + " int"}, "(%s & 4) <> 0"
		s.values = func(value types.Value) []any { return []any{map[types.Value]any{types.True: 6, types.False: 3}[value]} }
	case schema.String:
		sql = "substr(%s, 2)"
		s.values = func(value types.Value) []any {
			if text, given := value.(types.String); given {
				return []any{"_" + string(text)}
			}
			return []any{nil}
		}
	}
	s.term = fmt.Sprintf("{expr: %q}", fmt.Sprintf(cmp.Or(sql, "coalesce(%[1]s, %[1]s)"), qualified))
	return s
}

func (l *entityLayout) computedColumn(name string, t *schema.Type, get getter) string {
	s := l.computed("", name, t)
	l.own.columns = append(l.own.columns, s.columns...)
	for i := range s.columns {
		l.cells = append(l.cells, func(entity types.Entity) any { return s.values(get(entity))[i] })
	}
	return s.term
}

// joinedMembers keeps each member in a second table, which is joined to the one that points at the entity.
// The bounds are on one table or the other, by turns.
func (l *entityLayout) joinedMembers(name string, t *schema.Type, get getter) string {
	first, second := l.own.name+"_"+name, l.own.name+"_"+name+"_v"
	member, read := l.member(second+".", t)
	rows := func(values func(types.Value) []any) func(types.Entity) [][]any {
		return func(entity types.Entity) (rows [][]any) {
			set, _ := get(entity).(types.Set)
			for each := range set.All() {
				rows = append(rows, append([]any{fmt.Sprintf("%x", entity.UID.String()+each.String())}, values(each)...))
			}
			return rows
		}
	}
	const link = "link varchar(300)"
	l.tables = append(l.tables,
		&table{name: first, of: l.own.of, columns: []string{link}, rows: rows(func(types.Value) []any { return nil })},
		&table{name: second, of: l.own.of, columns: append([]string{link}, member.columns...), rows: rows(member.values)})
	outer, inner := l.where(), ", where: link <> ''"
	if len(l.tables)%3 == 0 {
		outer, inner = inner, outer
	}
	return fmt.Sprintf("table: %s, from: [k1, k2]%s, %s, join: [{table: %s, match: {link: %[1]s.link, deleted: %[1]s.deleted}%[5]s}]", first, outer, read, second, inner)
}

// member returns how a set's member is kept in a row, and the keys of the mapping that read it.
func (l *entityLayout) member(table string, t *schema.Type) (all stored, read string) {
	if !t.Is(schema.Record) {
		all = l.computed(table, "v", t)
		return all, "value: " + all.term
	}
	var fields []stored
	var terms []string
	for _, name := range t.Names {
		field := l.computed(table, nameOf("v", name), t.Field(name))
		fields, terms = append(fields, field), append(terms, fmt.Sprintf("%q: %s", string(name), field.term))
		all.columns = append(all.columns, field.columns...)
	}
	all.values = func(value types.Value) (values []any) {
		record, _ := value.(types.Record)
		for i, name := range t.Names {
			field, _ := record.Get(name)
			values = append(values, fields[i].values(field)...)
		}
		return values
	}
	return all, "fields: {" + strings.Join(terms, ", ") + "}"
}
