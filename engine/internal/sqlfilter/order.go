package sqlfilter

import (
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// order is the order of a list. An integer id sorts by value and any other by its bytes. A key of several columns sorts by each in turn,
// as their index does. Wherever a column itself sorts that way it is compared as it is, so that its index serves a page.
type order struct {
	*translator
	asItIs []bool // for each column of the id
	// breakTies says that different ids can be equal in those columns, so that their bytes come last.
	breakTies bool
}

// orderOf takes whether the id's first column holds only text, which on SQLite the catalogue cannot tell.
func (t *translator) orderOf(onlyText bool) order {
	id, o := t.root.ID, order{translator: t}
	for i, column := range id.Leaves() {
		asItIs := t.Mapping.Catalog.Server.SortsAsID(t.d, column)
		switch {
		case t.d == sqldialect.SQLite:
			asItIs = asItIs || i == 0 && onlyText
		case id.Parts != nil && !asItIs:
			asItIs = sqldialect.SortsAsItCompares(t.d, column)
			o.breakTies = o.breakTies || asItIs && !t.root.Rows.Unique(id)
		}
		o.asItIs = append(o.asItIs, asItIs)
	}
	return o
}

// isIndexed reports whether an index may hold the rows in this order.
func (o order) isIndexed() bool {
	rows, id := &o.root.Rows, o.root.ID
	if !o.asItIs[0] {
		return id.Parts == nil && rows.Table.IndexedByBytes(id.Name)
	}
	return rows.Index(o.d, id.Leaves()[0]) != sqldialect.Unindexed
}

// keys returns what to sort an id by.
func (o order) keys(id sqldialect.Expr) []string {
	var keys []string
	for i, part := range id.Leaves() {
		switch {
		case !o.asItIs[i]:
			keys = append(keys, o.d.Bytes(part))
		case o.d == sqldialect.SQLite && part.Column.Class != sqldialect.Int:
			keys = append(keys, part.SQL+" COLLATE BINARY")
		default:
			keys = append(keys, part.SQL)
		}
	}
	if o.breakTies {
		keys = append(keys, o.d.Bytes(id))
	}
	return keys
}

// position returns the parameters that the keys of an id equal, or nil if no row can have that id.
func (o order) position(id string) (parameters []string) {
	column, parts := o.root.ID, []string{id}
	if _, possible := o.d.Key(column, id); !possible {
		return nil
	} else if column.Parts != nil {
		parts, _ = sqldialect.SplitID(id, len(column.Parts))
	}
	for i, leaf := range column.Leaves() {
		parameter, possible := o.listedKey(leaf, parts[i])
		if !possible {
			return nil
		} else if o.asItIs[i] && leaf.Class != sqldialect.Int {
			parameter = o.keyParameter(leaf, parts[i])
		}
		parameters = append(parameters, parameter)
	}
	if o.breakTies {
		parameters = append(parameters, o.d.Bytes(sqldialect.TextExpr(o.args.Add(id))))
	}
	return parameters
}

// between returns the tests that there is an id, and that it lies after one position and not after another. Either may be nil.
func (o order) between(id sqldialect.Expr, after, last []string) []string {
	var tests []string
	if after == nil || id.Parts != nil {
		tests = append(tests, id.NotNull())
	}
	if after != nil {
		tests = append(tests, o.compare(o.keys(id), ">", "", after))
	}
	if last != nil {
		tests = append(tests, o.compare(o.keys(id), "<", "=", last))
	}
	return tests
}

func (o order) compare(keys []string, operator, orEqual string, position []string) string {
	switch {
	case len(keys) == 1:
		return keys[0] + " " + operator + orEqual + " " + position[0]
	case o.d == sqldialect.MySQL: // It uses no index to compare rows.
		return fmt.Sprintf("(%[1]s %[2]s %[3]s OR %[1]s = %[3]s AND %[4]s)", keys[0], operator, position[0], o.compare(keys[1:], operator, orEqual, position[1:]))
	}
	return fmt.Sprintf("(%s) %s (%s)", strings.Join(keys, ", "), operator+orEqual, strings.Join(position, ", "))
}
