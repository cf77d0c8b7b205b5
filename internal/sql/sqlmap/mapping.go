// Package sqlmap says where entities lie in an SQL database. A Config is what the user wrote.
// Resolve joins that with a schema and the database's catalogue, and gives a Mapping. Start with Mapping.
package sqlmap

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Mapping is immutable. Whatever cannot be read has a Problem, and its other fields must then not be used.
type Mapping struct {
	Dialect  sqldialect.Dialect
	Schema   *schema.Schema
	Catalog  *sqldialect.Catalog          // that it was resolved with
	Entities map[types.EntityType]*Entity // the types that are both mapped and declared
	// Unused describes what is mapped but not declared, which a later schema may want.
	Unused []string
}

// Problem says why a part cannot be read.
type Problem struct {
	Cause string
	// Unmapped means that the mapping says nothing of the part; otherwise what it says is wrong.
	Unmapped bool
	// InDatabase means that the database lacks something, which a migration may yet add.
	InDatabase bool
	// Line is set for a bad expression, join, key of several columns or bound, and Cause then names it. See Mapping.Err.
	Line int
}

// lacking returns a problem that a migration could mend.
func lacking(line int, cause string) *Problem {
	if line != 0 {
		cause = fmt.Sprintf("line %d: %s", line, cause)
	}
	return &Problem{Cause: cause, InDatabase: true, Line: line}
}

// Err returns the problems that keep a source from opening. A missing table or plain column is not one, since a migration may be on its way.
func (m *Mapping) Err() error {
	var causes []string
	add := func(problem *Problem) {
		if problem != nil && problem.Line != 0 && !slices.Contains(causes, problem.Cause) {
			causes = append(causes, problem.Cause)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.Entities)) {
		add(m.Entities[name].Problem)
		for _, part := range m.Entities[name].Parts() {
			add(part.Problem)
		}
	}
	if causes == nil {
		return nil
	}
	return errors.New(strings.Join(causes, "\n"))
}

// Entity is an entity type. An entity exists if one of the Rows has its id.
type Entity struct {
	Declared *schema.Entity
	Rows     Rows
	ID       *sqldialect.Column
	// IDColumns are the table's own columns that the id is made of, or computed from. Rows.SQL has them all.
	IDColumns []*sqldialect.Column
	Problem   *Problem
	// WiderKey is the table's key, if the id is only a part of it. Two rows with one id are then different things, and bad data.
	// It is nil where the mapping shows that an entity is meant to have several rows.
	WiderKey []string

	Attrs *Value // a group with a field for every declared attribute
	Tags  *Value // nil if it has none; its Type is that of each tag

	Parents        []*Value // each of Type Reference, in a Column, which may be an array, or in a Link
	ParentsProblem *Problem
}

// Value is an attribute, a field of a record, the tags or one source of parents.
// Unless it has a Problem, at most one of Column, Link and Fields is set; with none, it is always absent.
type Value struct {
	Type     *schema.Type
	Optional bool
	Problem  *Problem

	// Column is in the entity's row; NULL means absent. It holds a set as an array or as JSON,
	// a record as JSON, and tags as one JSON object.
	Column *sqldialect.Column
	Link   *Link
	// Fields makes a record, and has every declared field. An optional record is absent if all its Columns are NULL.
	Fields map[types.String]*Value
}

// Link is the rows of a table that point at an entity. A row whose Key or Value is NULL does not count.
type Link struct {
	Rows  Rows
	From  *sqldialect.Column // holds the entity's id
	Key   *sqldialect.Column // holds a tag's name; nil except for tags
	Value *sqldialect.Column
	// Record is set for a set of records. It is a group of columns of these Rows, and Value is then only From again.
	Record *Value
	// Many means that each row gives one parent or one member of a set; an attribute's set is then present even if empty.
	// Otherwise one row gives the whole value, and a second is a fault.
	Many bool
}

// Columns lists the columns of the entity's row that a value is made of.
func (v *Value) Columns() []*sqldialect.Column {
	if v.Column != nil {
		return []*sqldialect.Column{v.Column}
	}
	var columns []*sqldialect.Column
	if v.Fields != nil {
		for _, name := range v.Type.Names {
			columns = append(columns, v.Fields[name].Columns()...)
		}
	}
	return columns
}

// Walk visits a value and then, in order, the fields of a group. The path is valid only during the call.
func (v *Value) Walk(path []types.String, visit func(path []types.String, value *Value)) {
	visit(path, v)
	if v.Fields != nil {
		for _, name := range v.Type.Names {
			v.Fields[name].Walk(append(path, name), visit)
		}
	}
}

// Stored returns the column that holds the value, or nil, and the type of what one row has in it.
func (v *Value) Stored() (*sqldialect.Column, *schema.Type) {
	switch {
	case v.Link == nil:
		return v.Column, v.Type
	case v.Link.Record != nil:
		return nil, v.Type.Elem
	case v.Link.Many && v.Type.Is(schema.Set):
		return v.Link.Value, v.Type.Elem
	default:
		return v.Link.Value, v.Type
	}
}

// Hierarchy lists the mapped types that can stand above an entity, nearest first, as far as their parents can be read.
func (m *Mapping) Hierarchy(start *Entity) []*Entity {
	var above []*Entity
	seen := map[*Entity]bool{}
	for queue := []*Entity{start}; len(queue) > 0; queue = queue[1:] {
		for _, parent := range queue[0].Parents {
			if next := m.Entities[parent.Type.Entity]; next != nil && next.Problem == nil && next.ParentsProblem == nil && !seen[next] {
				seen[next] = true
				above, queue = append(above, next), append(queue, next)
			}
		}
	}
	return above
}

// Part is a value of an entity with its place in messages, such as "attribute `a.b`".
type Part struct {
	Name string
	*Value
}

// Parts lists the attributes, with the fields of each group in its place, then the tags and each source of parents.
func (e *Entity) Parts() []Part {
	var parts []Part
	e.Attrs.Walk(nil, func(path []types.String, value *Value) {
		if value.Fields == nil {
			parts = append(parts, Part{"attribute `" + schema.JoinPath(path) + "`", value})
		}
	})
	if e.Tags != nil {
		parts = append(parts, Part{"tags", e.Tags})
	}
	for _, parent := range e.Parents {
		parts = append(parts, Part{"parents of type `" + string(parent.Type.Entity) + "`", parent})
	}
	return parts
}

// AllRows lists the entity's own rows, then those of its links.
func (e *Entity) AllRows() []Rows {
	all := []Rows{e.Rows}
	for _, part := range e.Parts() {
		if part.Link != nil {
			all = append(all, part.Link.Rows)
		}
	}
	return all
}

// ProbedField returns the field by which a set of records is searched for a member, or nil if no field serves. A reference is best.
func (l *Link) ProbedField() (name types.String, field *Value) {
	for _, next := range l.Record.Type.Names {
		candidate := l.Record.Fields[next]
		better := field == nil || candidate.Type.Is(schema.Reference) && !field.Type.Is(schema.Reference)
		if better && !candidate.Optional && Keyed(candidate.Column, candidate.Type) && !candidate.Column.Array {
			name, field = next, candidate
		}
	}
	return name, field
}
