package sqlfilter

import (
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// integerBits gives the sizes of Postgres's narrower integers.
var integerBits = map[string]int{"smallint": 16, "integer": 32}

// asOverlap turns a search for ids among the members of a Postgres array into a test of the array itself, which a GIN index serves.
// It returns any other condition as it is.
func (t *translator) asOverlap(n *node) *node {
	if n.kind != lookupNode || n.args[0].kind != idsNode {
		return n
	}
	array, isArray := strings.CutPrefix(n.lookup.from, "unnest(")
	test := n.args[0]
	column := *test.column.Column
	if !isArray || test.column.SQL != n.lookup.alias || !t.equalityIsExact(&column) || column.Base != "" {
		return n
	}
	ids := slices.DeleteFunc(slices.Clone(test.ids), func(id string) bool {
		bits := integerBits[column.Type]
		_, err := strconv.ParseInt(id, 10, bits)
		return bits != 0 && err != nil
	})
	if len(ids) == 0 {
		return t.anyOf()
	}
	column.Array = true
	return t.idsIn(sqldialect.Expr{SQL: strings.TrimSuffix(array, ")"), Column: &column}, ids, test.entities)
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// array writes one parameter for the ids. It is text, so that any driver can bind it.
// As a subquery it is parsed once, and its length cannot raise an estimate so far that the JIT starts.
func (w *writer) array(ids []string, postgresType string) string {
	return "(SELECT " + w.args.Add(`{"`+strings.Join(mapSlice(ids, arrayEscaper.Replace), `","`)+`"}`) + "::text::" + postgresType + "[])"
}
