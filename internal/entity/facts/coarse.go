package facts

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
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
func Coarsen(s *schema.Schema, need Need) *Parts {
	want := need.Parts
	coarse := &Parts{All: want.All, Parents: want.Parents}
	if !want.All {
		declared := s.Entity(need.UID.Type)
		for _, field := range want.Fields {
			if declared == nil || !declared.Attrs.Field(field.Name).Is(schema.Set) || !onlyProbed(field.Parts) {
				field.Parts = WholeValue
			}
			coarse.Fields = append(coarse.Fields, field)
		}
	}
	if want.AllTags != nil {
		coarse.AllTags = Presence
		return coarse
	}
	for _, tag := range want.Tags {
		coarse.Tags = append(coarse.Tags, Field{Name: tag.Name, Parts: WholeValue})
	}
	return coarse
}

func onlyProbed(want *Parts) bool { return !want.All && !want.AnyMember && len(want.Fields) == 0 }

// LoaderNeedOf spells out a Want that Coarsen made. The result shares nothing with it.
func LoaderNeedOf(uid types.EntityUID, coarse *Parts) LoaderNeed {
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
func DropUnasked(entity *Entity) *Entity {
	kept, known := *entity, entity.Known
	kept.Attrs, kept.Tags = CutRecord(entity.Attrs, known.Field), CutRecord(entity.Tags, known.Tag)
	if !known.Parents {
		kept.Parents = nil
	}
	kept.Faults = slices.DeleteFunc(slices.Clone(entity.Faults), func(fault Fault) bool {
		alone := Entity{Faults: []Fault{fault}}
		return alone.FaultIn(known) == nil
	})
	return &kept
}
