package sqlplan

import (
	"cmp"
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// readAhead reads ahead to the entities that a column refers to. In JSON, the value of type t lies at jsonPath.
func (b *builder) readAhead(row *selection, column *sqldialect.Column, t *schema.Type, jsonPath string, want cursor) {
	// Only jsonb is sure to be readable by Postgres itself: a cast that failed would spoil the batch.
	inJSON := cmp.Or(column.Base, column.Type) == "jsonb"
	switch {
	case !b.readsAhead || column.Array || !inJSON && (jsonPath != "$" || column.Class == sqldialect.JSON):
	case t.Is(schema.Record):
		for _, field := range want.Fields {
			b.readAhead(row, column, t.Field(field.Name), string(jsontree.AppendString([]byte(jsonPath+"."), field.Name)), want.field(field.Name))
		}
	case t.Is(schema.Reference) && readsEntity(want.Parts):
		target := b.mapping.Entities[t.Entity]
		if target == nil || target.Problem != nil {
			return
		}
		// All asks for the reference's value, not for every attribute of the entity that it refers to.
		behind := want.into(func(want *facts.Parts) *facts.Parts {
			if want.All {
				partial := *want
				partial.All = false
				return &partial
			}
			return want
		})
		reference := &referenceOutput{column: column, target: b.node(target, behind)}
		if inJSON {
			reference.jsonPath = jsonPath
		}
		row.add(reference)
	}
}

// routedProbes reads ahead for `set.contains(x)` when x is not loaded yet. If x lies in this database, the statement reads x and probes the set for it.
func (b *builder) routedProbes(p *part, want cursor) []*probeOutput {
	var probes []*probeOutput
	for _, path := range distinctRoutes(want.Later.MembersAt) {
		route := b.route(path, p.value.Type.Elem)
		if !b.readsAhead || route == nil {
			continue
		}
		d, locate := b.mapping.Dialect, want.locate
		model := facts.Path{From: path.From, Attrs: slices.Clone(path.Attrs)}
		starts := func(root *facts.Parts) (ids []string) {
			for _, path := range locate(root).Later.MembersAt {
				if id := string(path.From.ID); sameRoute(path, model) && canHold(d, route[0].entity.ID, id) {
					ids = append(ids, id)
				}
			}
			return ids
		}
		probes = append(probes, &probeOutput{link: p.value.Link, by: p.value.Link.Value, keys: starts, route: route, after: unread})
	}
	return probes
}

// route returns the hops to a value of the member's type, or to a set of them. It is nil if columns do not lead there.
func (b *builder) route(path facts.Path, member *schema.Type) []hop {
	var route []hop
	t := &schema.Type{Kind: schema.Reference, Entity: path.From.Type}
	var entity *sqlmap.Entity
	var value *sqlmap.Value
	for _, name := range path.Attrs {
		if t.Is(schema.Reference) {
			if entity = b.mapping.Entities[t.Entity]; entity == nil || entity.Problem != nil {
				return nil
			}
			value = entity.Attrs
		}
		if value = value.Fields[name]; value == nil || value.Problem != nil {
			return nil
		}
		if t = value.Type; value.Fields != nil {
			continue
		}
		column, held := value.Stored()
		if column != nil && column.Array {
			held = held.Element()
		}
		if column == nil || !sqlmap.Keyed(column, held) {
			return nil
		}
		route = append(route, hop{entity, value})
	}
	if t.Is(schema.Set) {
		t = t.Elem
	}
	if t.Kind != member.Kind || t.Entity != member.Entity {
		return nil
	}
	return route
}
