package answers

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// LoaderNeed is a need in the plain form that loaders are given. It converts to loader.Need, which documents it.
type LoaderNeed struct {
	UID      types.EntityUID
	Attrs    []types.String
	AllAttrs bool
	Probes   map[types.String][]types.Value
	Tags     []types.String
	AllTags  bool
	Parents  bool
}

// Coarsen widens a need to what Parts can say: whole attributes and tags, and probes of attributes that are sets.
func Coarsen(s *schema.Schema, need facts.Need) *facts.Parts {
	want := need.Parts
	coarse := &facts.Parts{All: want.All, Parents: want.Parents}
	if !want.All {
		declared := s.Entity(need.UID.Type)
		for _, field := range want.Fields {
			if declared == nil || !declared.Attrs.Field(field.Name).Is(schema.Set) || !onlyProbed(field.Parts) {
				field.Parts = facts.WholeValue
			}
			coarse.Fields = append(coarse.Fields, field)
		}
	}
	if want.AllTags != nil {
		coarse.AllTags = facts.Presence
		return coarse
	}
	for _, tag := range want.Tags {
		coarse.Tags = append(coarse.Tags, facts.Field{Name: tag.Name, Parts: facts.WholeValue})
	}
	return coarse
}

func onlyProbed(want *facts.Parts) bool { return !want.All && !want.AnyMember && len(want.Fields) == 0 }

// LoaderNeedOf spells out a Want that Coarsen made. The result shares nothing with it.
func LoaderNeedOf(uid types.EntityUID, coarse *facts.Parts) LoaderNeed {
	parts := LoaderNeed{UID: uid, AllAttrs: coarse.All, AllTags: coarse.AllTags != nil, Parents: coarse.Parents}
	for _, field := range coarse.Fields {
		parts.Attrs = append(parts.Attrs, field.Name)
		if field.Parts.All {
			continue
		}
		if parts.Probes == nil {
			parts.Probes = map[types.String][]types.Value{}
		}
		parts.Probes[field.Name] = slices.Clone(field.Parts.Members)
	}
	for _, tag := range coarse.Tags {
		parts.Tags = append(parts.Tags, tag.Name)
	}
	return parts
}

// DropUnasked returns a partial answer without the parts that were not asked for, which may be placeholders.
func DropUnasked(entity *facts.Entity) *facts.Entity {
	kept, known := *entity, entity.Known
	kept.Attrs, kept.Tags = facts.CutRecord(entity.Attrs, known.Field), facts.CutRecord(entity.Tags, known.Tag)
	if !known.Parents {
		kept.Parents = nil
	}
	kept.Faults = slices.DeleteFunc(slices.Clone(entity.Faults), func(fault facts.Fault) bool {
		alone := facts.Entity{Faults: []facts.Fault{fault}}
		return alone.FaultIn(known) == nil
	})
	return &kept
}
