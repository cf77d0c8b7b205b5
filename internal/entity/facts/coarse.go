package facts

import (
	"slices"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Coarsen widens a need to what a loader can be asked for: whole attributes, whole tags, and probes of attributes that are sets.
// For example, a read of `address.city` becomes one of `address`. In the result, a field without All is a probe.
func Coarsen(s *schema.Schema, need Need) *Parts {
	parts := need.Parts
	coarse := &Parts{All: parts.All, Parents: parts.Parents}
	if !parts.All {
		declared := s.Entity(need.UID.Type)
		for _, field := range parts.Fields {
			if declared == nil || !declared.Attrs.Field(field.Name).Is(schema.Set) || !onlyProbed(field.Parts) {
				field.Parts = WholeValue
			}
			coarse.Fields = append(coarse.Fields, field)
		}
	}
	if parts.AllTags != nil {
		coarse.AllTags = Presence
		return coarse
	}
	for _, tag := range parts.Tags {
		coarse.Tags = append(coarse.Tags, Field{Name: tag.Name, Parts: WholeValue})
	}
	return coarse
}

func onlyProbed(parts *Parts) bool { return !parts.All && !parts.AnyMember && len(parts.Fields) == 0 }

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
