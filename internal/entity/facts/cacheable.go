package facts

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Cacheable returns the entity without the parts that a cache must not keep, or nil if nothing is left.
//
//   - A faulty part becomes unknown, so that the next request to read it asks the source again.
//     A mismatch is kept, unless strict is set.
//   - An absent entity with a near miss is never kept, since Redis stores an absence without its faults.
//   - In is dropped. It depends on other entities, and an event for one of those would not invalidate this one.
func (e *Entity) Cacheable(s *schema.Schema, strict bool) *Entity {
	fails := func(fault Fault) bool { return strict || !fault.Mismatch || !e.Exists }
	if e.In == nil && !slices.ContainsFunc(e.Faults, fails) {
		return e
	}
	kept := *e
	kept.In, kept.Faults = nil, nil
	known := *e.Known
	kept.Known = &known
	for _, fault := range e.Faults {
		switch {
		case !fails(fault):
			kept.Faults = append(kept.Faults, fault)
		case fault.Section == InEntity:
			return nil
		case fault.Section == InParents:
			kept.Parents, known.Parents = nil, false
		case fault.Section == InAttrs:
			if known.All {
				known.All, known.Fields = false, listFields(e.Attrs, s.Entity(e.UID.Type))
			}
			known.Fields = without(known.Fields, fault.Path[0])
		default:
			if known.AllTags != nil {
				known.AllTags, known.Tags = nil, listFields(e.Tags, nil)
			}
			known.Tags = without(known.Tags, fault.Path[0])
		}
	}
	kept.Attrs, kept.Tags = keepKnown(e.Attrs, known.Field), keepKnown(e.Tags, known.Tag)
	return &kept
}

// listFields names each field of a record that is known whole, and each declared attribute that it lacks.
func listFields(record types.Record, declared *schema.Entity) []Field {
	names := slices.Collect(record.Keys())
	if declared != nil {
		names = append(names, declared.Attrs.Names...)
	}
	slices.Sort(names)
	var fields []Field
	for _, name := range slices.Compact(names) {
		fields = append(fields, Field{name, WholeValue})
	}
	return fields
}

func without(fields []Field, name types.String) []Field {
	return slices.DeleteFunc(slices.Clone(fields), func(field Field) bool { return field.Name == name })
}

func keepKnown(record types.Record, known func(types.String) *Parts) types.Record {
	return CutRecord(record, func(name types.String) *Parts {
		if known(name) == nil {
			return nil
		}
		return WholeValue
	})
}
