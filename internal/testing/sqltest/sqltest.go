// Package sqltest puts entities into real databases, for tests. Create makes the tables and their mapping,
// and Tables.Fill writes the rows.
package sqltest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// Layout is a way to lay entities out in tables.
type Layout string

const (
	// Relational has join tables for sets, tags and parents, groups of columns for records, and native column types.
	// Its tables also hold soft-deleted rows, and on SQLite compare text without regard to case, as MySQL does by default.
	Relational Layout = "relational"
	// Packed has JSON for records and tags. Sets and parents are arrays on Postgres; elsewhere sets are JSON.
	// An optional field that is absent is a JSON null.
	Packed Layout = "packed"
	// Computed is Relational with keys of two columns, expressions, joins, sets of records, and `since` and `until` in place of `where`.
	// Every id must be an integer and a text, as in "1/a".
	Computed Layout = "computed"
)

// Layouts lists them all.
var Layouts = []Layout{Relational, Packed, Computed}

// Tables hold the entities of one schema.
type Tables struct {
	// Mapping is the source's `entities` block, on one line.
	Mapping string
	DB      *testenv.Database

	dialect sqldialect.Dialect
	layout  Layout
	tables  []*table
}

type table struct {
	name    string
	of      types.EntityType
	columns []string // definitions, after that of the entity's id
	rows    func(types.Entity) [][]any
}

// Create makes empty tables for every type of the schema that is not enumerated.
func Create(t testing.TB, db *testenv.Database, s *schema.Schema, layout Layout) *Tables {
	t.Helper()
	ts := &Tables{DB: db, dialect: sqldialect.Named(db.Kind), layout: layout}
	var blocks []string
	for _, entity := range s.Entities() {
		if entity.Enum == nil {
			blocks = append(blocks, fmt.Sprintf("%q: %s", entity.Name, ts.mapEntity(entity)))
		}
	}
	ts.Mapping = "{" + strings.Join(blocks, ", ") + "}"
	for _, table := range ts.tables {
		columns := slices.Concat([]string{"id " + ts.columnType(text)}, table.columns, []string{"deleted int"})
		key := "id"
		if layout == Computed {
			columns, key = append(columns, ts.extraColumns()...), "k1, k2"
		}
		db.Exec(t, fmt.Sprintf("CREATE TABLE %s (%s); CREATE INDEX %[1]s_id ON %[1]s (%[3]s)", table.name, strings.Join(columns, ", "), key))
	}
	return ts
}

// Fill replaces what the tables hold by the entities, which must conform to the schema.
// Every layout but Packed also gets softDeleted, as rows that the mapping must filter out.
func (ts *Tables) Fill(t testing.TB, entities, softDeleted types.EntityMap) {
	t.Helper()
	for _, table := range ts.tables {
		args := &sqldialect.Args{Dialect: ts.dialect}
		rows := ts.values(table, entities, 0, args)
		if ts.layout != Packed {
			rows = append(rows, ts.values(table, softDeleted, 1, args)...)
		}
		ts.DB.Exec(t, "DELETE FROM "+table.name)
		if rows != nil {
			ts.DB.Exec(t, "INSERT INTO "+table.name+" VALUES "+strings.Join(rows, ", "), args.Values...)
		}
	}
}

func (ts *Tables) values(table *table, entities types.EntityMap, deleted int, args *sqldialect.Args) []string {
	var rows []string
	for _, uid := range slices.SortedFunc(maps.Keys(entities), schema.CompareUIDs) {
		if uid.Type != table.of {
			continue
		}
		for _, row := range table.rows(entities[uid]) {
			marks := []string{args.Add(string(uid.ID))}
			if row = append(row, deleted); ts.layout == Computed {
				row = append(row, ts.extraValues(uid.ID, deleted == 1, len(rows))...)
			}
			for _, value := range row {
				marks = append(marks, args.Add(value))
			}
			rows = append(rows, "("+strings.Join(marks, ", ")+")")
		}
	}
	return rows
}
