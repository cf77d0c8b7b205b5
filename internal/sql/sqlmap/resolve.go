package sqlmap

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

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
		r := resolver{Mapping: m, config: config[name], entity: &Entity{Declared: declared}}
		r.resolve()
		m.Entities[name] = r.entity
	}
	return m
}

type resolver struct {
	*Mapping
	config *EntityConfig
	entity *Entity
	own    *selection
}

func (r *resolver) resolve() {
	e := r.entity
	r.own = r.open(r.config.filter())
	e.ID = r.own.column(r.config.ID, &e.Problem)
	if e.ID.Array && e.Problem == nil {
		e.Problem = &Problem{Cause: fmt.Sprintf("the id column `%s` is an array", e.ID.Name), InDatabase: true}
	}
	if !e.Declared.Bare() {
		e.WiderKey = r.own.table.WiderKey(e.ID.Name)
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
	case config.Place != (place{}):
		r.place(v, config.Place, "", v.Type.Is(schema.Set) && config.Place.Column == "")
	case !v.Type.Is(schema.Record):
		v.Problem = &Problem{Cause: fmt.Sprintf("it is mapped to `fields`, but is a %s", v.Type)}
	default:
		v.Fields = map[types.String]*Value{}
		for _, name := range v.Type.Names {
			v.Fields[name] = r.value(config.Fields[name], v.Type.Fields[name], append(path, name))
		}
		for _, name := range slices.Sorted(maps.Keys(config.Fields)) {
			if v.Fields[name] == nil {
				r.unused("the schema has no attribute `%s`%s", schema.JoinPath(append(path, name)), v.Type.Hint(name))
			}
		}
		r.checkPresence(v)
	}
	return v
}

// checkPresence passes a field's problem up to an optional record, whose presence depends on all its fields.
func (*resolver) checkPresence(record *Value) {
	if !record.Optional {
		return
	}
	record.Walk(nil, func(path []types.String, field *Value) {
		if field.Problem != nil && record.Problem == nil {
			problem := *field.Problem
			problem.Cause = fmt.Sprintf("its field `%s`: %s", schema.JoinPath(path), problem.Cause)
			record.Problem = &problem
		}
	})
}

func (r *resolver) place(v *Value, p place, key string, many bool) {
	if p.Column != "" && p.Where == "" {
		v.Column = r.own.column(p.Column, &v.Problem)
		return
	}
	from, value := cmp.Or(p.From, r.config.ID), cmp.Or(p.Value, p.Column)
	table := r.open(r.config.filterOf(p))
	v.Link = &Link{From: table.column(from, &v.Problem), Value: table.column(value, &v.Problem), Many: many}
	if many && p.Table == r.config.Table && v.Link.From == r.entity.ID {
		r.entity.WiderKey = nil // Its table has a row for each member, as a table of memberships does.
	}
	if key != "" {
		v.Link.Key = table.column(key, &v.Problem)
	}
	v.Link.Rows = table.rows()
	for _, column := range table.used {
		if column.Array && (many || column != v.Link.Value) && v.Problem == nil {
			v.Problem = &Problem{Cause: fmt.Sprintf("column `%s` is an array, but each row must hold one value", column.Name), InDatabase: true}
		}
	}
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
	case config.Member != "" && !declared.Is(schema.Set):
		v.Problem = &Problem{Cause: fmt.Sprintf("`member` is for tags that are sets, and these are of type %s", declared)}
	default:
		r.place(v, config.Place, config.Key, config.Member != "")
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
		r.place(v, config.Place, "", true)
		if !slices.Contains(e.Declared.Ancestors, config.Type) {
			v.Problem = &Problem{Cause: fmt.Sprintf("the schema does not let it be a member of `%s`%s",
				config.Type, suggest.Hint(config.Type, slices.Values(e.Declared.Ancestors)))}
		} else if column, _ := v.Stored(); column.Class == sqldialect.JSON {
			v.Problem = &Problem{Cause: fmt.Sprintf("column `%s` is JSON, and parents need a column of ids", column.Name), InDatabase: true}
		}
		e.ParentsProblem = cmp.Or(e.ParentsProblem, v.Problem)
		e.Parents = append(e.Parents, v)
	}
}

// selection gathers the columns that are used of some rows.
type selection struct {
	dialect sqldialect.Dialect
	table   *sqldialect.Table
	assumed bool // there is no catalogue
	where   string
	beneath []sqldialect.Relation
	problem *Problem
	used    []*sqldialect.Column
}

func (r *resolver) open(filter sqldialect.Filter) *selection {
	s := &selection{dialect: r.Dialect, table: &sqldialect.Table{Name: filter.Table}, where: filter.Where, assumed: r.Catalog == nil}
	switch {
	case s.assumed:
	case r.Catalog.Tables[filter.Table] == nil && r.Catalog.Refused[filter] != "":
		s.problem = &Problem{Cause: fmt.Sprintf("the database cannot describe `%s`: %s", filter.Table, r.Catalog.Refused[filter]), InDatabase: true}
	case r.Catalog.Tables[filter.Table] == nil:
		s.problem = &Problem{Cause: fmt.Sprintf("the database has no table or view `%s`", filter.Table), InDatabase: true}
	default:
		s.table, s.beneath = r.Catalog.Tables[filter.Table], r.Catalog.Beneath[filter]
		if cause, refused := r.Catalog.Refused[filter]; refused {
			s.problem = &Problem{Cause: fmt.Sprintf("the database refuses the `where` on `%s`: %s", filter.Table, cause), InDatabase: true}
		}
	}
	return s
}

// column finds a column. If it cannot, it makes one up, and sets the problem unless that is set.
func (s *selection) column(name string, problem **Problem) *sqldialect.Column {
	*problem = cmp.Or(*problem, s.problem)
	column := s.table.Column(s.dialect, name)
	if column == nil && !s.assumed {
		var names []string
		for _, known := range s.table.Columns {
			names = append(names, known.Name)
		}
		cause := fmt.Sprintf("table `%s` has no column `%s`%s", s.table.Name, name, suggest.Hint(name, slices.Values(names)))
		*problem = cmp.Or(*problem, &Problem{Cause: cause, InDatabase: true})
		return &sqldialect.Column{Name: name}
	}
	if column == nil {
		column = &sqldialect.Column{Name: name}
		s.table.Columns = append(s.table.Columns, column)
	}
	if !slices.Contains(s.used, column) {
		s.used = append(s.used, column)
	}
	return column
}

func (s *selection) rows() Rows {
	rows := Rows{Table: s.table, Where: s.where, SQL: s.table.Name.SQL(s.dialect), Beneath: s.beneath}
	if s.where != "" {
		names := make([]string, len(s.used))
		for i, column := range s.used {
			names[i] = s.dialect.Quote(column.Name)
		}
		rows.SQL = fmt.Sprintf("(SELECT %s FROM %s WHERE %s)", strings.Join(names, ", "), rows.SQL, Enclose(s.where))
	}
	return rows
}

// Enclose makes a filter one operand, even if it ends in a comment.
func Enclose(where string) string {
	if strings.Contains(where, "--") || strings.Contains(where, "#") {
		where += "\n"
	}
	return "(" + where + ")"
}
