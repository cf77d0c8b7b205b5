package sqlmap

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Resolve joins a configuration with a schema and a catalogue.
// With a nil catalogue, every table and column is taken to exist, and is of class Other.
func Resolve(config Config, d sqldialect.Dialect, s *schema.Schema, catalog *sqldialect.Catalog) *Mapping {
	m := &Mapping{Dialect: d, Schema: s, Catalog: catalog, Entities: map[types.EntityType]*Entity{}}
	for _, name := range config.Types() {
		declared, err := s.FindEntity(name)
		if err != nil {
			m.Unused = append(m.Unused, err.Error())
			continue
		}
		r := resolver{Mapping: m, all: config, config: config[name], entity: &Entity{Declared: declared}}
		r.resolve()
		m.Entities[name] = r.entity
	}
	return m
}

type resolver struct {
	*Mapping
	all    Config
	config *EntityConfig
	entity *Entity
	own    *selection
}

func (r *resolver) resolve() {
	e := r.entity
	r.own = openSelection(r.Dialect, r.Catalog, r.config.ownReading())
	e.ID = r.own.column(r.config.ID, nil, &e.Problem)
	e.Problem = cmp.Or(e.Problem, misfitOfID(r.config.ID, e.ID))
	if e.ID.Array && e.Problem == nil {
		e.Problem = &Problem{Cause: fmt.Sprintf("the id column `%s` is an array", e.ID.Name), InDatabase: true}
	}
	for _, leaf := range e.ID.Leaves() {
		if !leaf.Computed {
			e.IDColumns = append(e.IDColumns, leaf)
			continue
		}
		for _, column := range ColumnsIn(r.Dialect, r.own.tables[0], leaf.Name) {
			e.IDColumns = append(e.IDColumns, r.own.column(Term{Column: column.Name}, nil, &e.Problem))
		}
	}
	if !e.Declared.Bare() {
		e.WiderKey = r.own.tables[0].WiderKey(e.ID.Names()...)
	}
	e.Attrs = r.value(&valueConfig{Fields: r.config.Attrs}, schema.Field{Type: e.Declared.Attrs}, nil)
	r.tags()
	r.parents()
	e.Rows = r.own.rows()
}

func (r *resolver) unused(format string, args ...any) {
	r.Unused = append(r.Unused, fmt.Sprintf("`%s`: ", r.entity.Declared.Name)+fmt.Sprintf(format, args...))
}

func (r *resolver) value(config *valueConfig, field schema.Field, path []types.String) *Value {
	v := &Value{Type: field.Type, Optional: field.Optional}
	switch {
	case config == nil:
		v.Problem = &Problem{Cause: "it is not mapped", Unmapped: true}
	case config.None && !field.Optional:
		v.Problem = &Problem{Cause: "it is mapped to `none`, but the schema requires it"}
	case config.None:
	case !config.Place.isZero() && config.Fields != nil:
		r.setOfRecords(v, config, path)
	case !config.Place.isZero():
		r.place(v, config.Place, Term{}, v.Type.Is(schema.Set) && config.Place.Column.IsZero())
	case !v.Type.Is(schema.Record):
		v.Problem = &Problem{Cause: fmt.Sprintf("it is mapped to `fields`, but is a %s", v.Type)}
	default:
		v.Fields = map[types.String]*Value{}
		for _, name := range v.Type.Names {
			v.Fields[name] = r.value(config.Fields[name], v.Type.Fields[name], append(path, name))
		}
		for _, name := range sortedNames(config.Fields) {
			if v.Fields[name] == nil {
				r.unused("the schema has no attribute `%s`%s", schema.JoinPath(append(path, name)), v.Type.Hint(name))
			}
		}
		if v.Optional { // Its presence depends on all its fields.
			v.Problem = problemOfFields(v)
		}
	}
	return v
}

// problemOfFields returns the first problem of a record's fields, or nil.
func problemOfFields(record *Value) (problem *Problem) {
	record.Walk(nil, func(path []types.String, field *Value) {
		if field.Problem != nil && problem == nil {
			problem = new(*field.Problem)
			problem.Cause = fmt.Sprintf("its field `%s`: %s", schema.JoinPath(path), problem.Cause)
		}
	})
	return problem
}

func (r *resolver) tags() {
	config, declared := r.config.Tags, r.entity.Declared.Tags
	v := &Value{Type: declared}
	switch {
	case config != nil && config.None, config == nil && declared == nil:
		return
	case declared == nil:
		r.unused("the schema declares no tags")
		return
	case config == nil:
		v.Problem = &Problem{Cause: "they are not mapped; if there are none, write `tags: {none: true}`", Unmapped: true}
	case !config.Member.IsZero() && !declared.Is(schema.Set):
		v.Problem = &Problem{Cause: fmt.Sprintf("`member` is for tags that are sets, and these are of type %s", declared)}
	default:
		r.entity.Tags = v // place tells the tags from other values by this.
		r.place(v, config.Place, config.Key, !config.Member.IsZero())
	}
	r.entity.Tags = v
}

func (r *resolver) parents() {
	e := r.entity
	if r.config.Parents == nil {
		if len(e.Declared.Parents) > 0 {
			e.ParentsProblem = &Problem{Cause: "they are not mapped; if there are none, write `parents: []`", Unmapped: true}
		}
		return
	}
	for _, config := range *r.config.Parents {
		v := &Value{Type: &schema.Type{Kind: schema.Reference, Entity: config.Type}}
		r.place(v, config.Place, Term{}, true)
		if !slices.Contains(e.Declared.Ancestors, config.Type) {
			v.Problem = &Problem{Cause: fmt.Sprintf("the schema does not let it be a member of `%s`%s",
				config.Type, suggest.Hint(config.Type, slices.Values(e.Declared.Ancestors)))}
		} else if column, _ := v.Stored(); column.Class == sqldialect.JSON {
			line := 0
			if column.Computed {
				line = config.Place.Line
			}
			v.Problem = lacking(line, fmt.Sprintf("column `%s` is JSON, and parents need a column of ids", column.Name))
		}
		e.ParentsProblem = cmp.Or(e.ParentsProblem, v.Problem)
		e.Parents = append(e.Parents, v)
	}
}

func sortedNames(values map[types.String]*valueConfig) []types.String {
	return slices.Sorted(maps.Keys(values))
}
