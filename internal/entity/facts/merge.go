package facts

import (
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
)

// Merge combines the results of two loads of one entity. Where both know a part, first wins, unless first knows
// only some of a value and second knows all of it. If either says that the entity is absent, the result is first.
func Merge(first, second *Entity) *Entity {
	if !first.Exists || !second.Exists || first.Known == WholeEntity || first == second {
		return first
	}
	merged := &Entity{UID: first.UID, Exists: true, TypeHash: first.TypeHash, Parents: first.Parents}
	merged.Expires = earlierExpiry(first.Expires, second.Expires)
	merged.Attrs, merged.Known = mergeRecords(first.Attrs, first.Known, second.Attrs, second.Known)

	tags, knownTags := mergeRecords(first.Tags, first.Known.tagsAsFields(), second.Tags, second.Known.tagsAsFields())
	merged.Tags, merged.Known.Tags = tags, knownTags.Fields
	if knownTags.All {
		merged.Known.AllTags = Presence
	}

	merged.Known.Parents = first.Known.Parents || second.Known.Parents
	if !first.Known.Parents {
		merged.Parents = second.Parents
	}
	if !merged.Known.Parents && (first.In != nil || second.In != nil) {
		merged.In = map[types.EntityUID]bool{}
		maps.Copy(merged.In, second.In)
		maps.Copy(merged.In, first.In)
	}
	// The faults of both are kept, since nothing records which of the two each merged value came from.
	merged.Faults = slices.Concat(first.Faults, second.Faults)
	return merged
}

func (p *Parts) tagsAsFields() *Parts { return &Parts{All: p.AllTags != nil, Fields: p.Tags} }

func mergeRecords(first types.Record, firstKnown *Parts, second types.Record, secondKnown *Parts) (types.Record, *Parts) {
	switch {
	case firstKnown.All || !secondKnown.All && len(secondKnown.Fields) == 0:
		return first, &Parts{All: firstKnown.All, Fields: firstKnown.Fields}
	case !secondKnown.All && len(firstKnown.Fields) == 0:
		return second, &Parts{Fields: secondKnown.Fields}
	}
	values := types.RecordMap{}
	known := &Parts{All: secondKnown.All, Fields: slices.Clone(secondKnown.Fields)}
	for name, value := range second.All() {
		if secondKnown.Field(name) != nil {
			values[name] = value
		}
	}
	for _, field := range firstKnown.Fields {
		value, _ := first.Get(field.Name)
		value, have := mergeValues(value, field.Parts, values[field.Name], secondKnown.Field(field.Name))
		if delete(values, field.Name); value != nil {
			values[field.Name] = value
		}
		if at, found := search(known.Fields, field.Name); found {
			known.Fields[at].Parts = have
		} else if !known.All {
			known.Fields = slices.Insert(known.Fields, at, Field{field.Name, have})
		}
	}
	return types.NewRecord(values), known
}

func mergeValues(first types.Value, firstKnown *Parts, second types.Value, secondKnown *Parts) (types.Value, *Parts) {
	switch {
	case firstKnown.All || secondKnown == nil:
		return first, firstKnown
	case secondKnown.All:
		return second, secondKnown
	}
	if a, isRecord := first.(types.Record); isRecord {
		if b, isRecord := second.(types.Record); isRecord {
			return mergeRecords(a, firstKnown, b, secondKnown)
		}
	}
	if a, isSet := first.(types.Set); isSet {
		if b, isSet := second.(types.Set); isSet {
			return mergeSets(a, firstKnown, b, secondKnown)
		}
	}
	return first, firstKnown
}

func mergeSets(first types.Set, firstKnown *Parts, second types.Set, secondKnown *Parts) (types.Set, *Parts) {
	members := append(first.Slice(), lacking(firstKnown.Members, second.Slice())...)
	// If first's probes contradict every member of second, the result is empty though the set may not be.
	// AnyMember is then no longer answered.
	anyMember := firstKnown.AnyMember || secondKnown.AnyMember && (second.Len() == 0 || len(members) > 0)
	return types.NewSet(members...), &Parts{
		Members:   slices.Concat(firstKnown.Members, lacking(firstKnown.Members, secondKnown.Members)),
		AnyMember: anyMember,
	}
}
