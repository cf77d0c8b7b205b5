package rounds

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// keepInSlice notes that the slice must hold the wanted parts. It returns them with any that a conforming slice adds.
func (p *Pass) keepInSlice(s *slot, want *facts.Parts) *facts.Parts {
	want = p.withRequired(s.uid, want)
	if s.read == nil {
		s.read = &facts.Parts{}
	}
	s.read.Add(want)
	return want
}

// withRequired adds the parts that a conforming slice needs: the required attributes, and the whole of each record that is read.
func (p *Pass) withRequired(uid types.EntityUID, want *facts.Parts) *facts.Parts {
	declared := p.session.Schema.Entity(uid.Type)
	if p.purpose != ConformingSlice || declared == nil {
		return want
	}
	// A record is kept whole, since a part of it may lack required fields.
	extra := &facts.Parts{}
	for _, name := range declared.Attrs.Names {
		if field := declared.Attrs.Fields[name]; !field.Optional || field.Type.Is(schema.Record) && want.Field(name) != nil {
			extra.Fields = append(extra.Fields, facts.Field{Name: name, Parts: facts.WholeValue})
		}
	}
	if declared.Tags.Is(schema.Record) {
		for _, tag := range want.Tags {
			extra.Tags = append(extra.Tags, facts.Field{Name: tag.Name, Parts: facts.WholeValue})
		}
	}
	return facts.Union(want, extra)
}

// Slice returns what a settled pass read, sorted by uid.
func (p *Pass) Slice() []types.Entity {
	entities := []types.Entity{}
	for i := range p.slots {
		s := &p.slots[i]
		if s.read == nil || !s.entity.Exists || p.purpose == ConformingSlice && schema.IsActionType(s.uid.Type) {
			continue
		}
		entities = append(entities, types.Entity{
			UID:        s.uid,
			Attributes: facts.CutRecord(s.entity.Attrs, s.read.Field),
			Tags:       facts.CutRecord(s.entity.Tags, s.read.Tag),
			Parents:    s.foundParents(),
		})
	}
	slices.SortFunc(entities, func(a, b types.Entity) int { return schema.CompareUIDs(a.UID, b.UID) })
	return entities
}
