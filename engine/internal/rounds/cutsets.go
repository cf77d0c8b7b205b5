package rounds

import (
	"cmp"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// CutSet is a set of which a slice may hold only some members.
type CutSet struct {
	UID   types.EntityUID
	Tag   bool
	Path  []types.String
	Lacks []types.Value
}

// CutSets returns the sets that a settled pass did not read whole, sorted by entity, with attributes before tags.
func (p *Pass) CutSets() []CutSet {
	var sets []CutSet
	for i := range p.slots {
		if s := &p.slots[i]; s.read != nil && s.entity.Exists {
			sets = appendCutSets(sets, CutSet{UID: s.uid}, s.entity.Attrs, s.read.Field)
			sets = appendCutSets(sets, CutSet{UID: s.uid, Tag: true}, s.entity.Tags, s.read.Tag)
		}
	}
	slices.SortStableFunc(sets, func(a, b CutSet) int { return schema.CompareUIDs(a.UID, b.UID) })
	return sets
}

// appendCutSets adds those in a record, which lies at the path of outer.
func appendCutSets(sets []CutSet, outer CutSet, record types.Record, read func(types.String) *facts.Parts) []CutSet {
	for _, name := range slices.Sorted(record.Keys()) {
		parts := read(name)
		if parts == nil || parts.All {
			continue
		}
		here := outer
		here.Path = append(slices.Clip(outer.Path), name)
		value, _ := record.Get(name)
		switch value := value.(type) {
		case types.Record:
			sets = appendCutSets(sets, here, value, parts.Field)
		case types.Set:
			if parts.AnyMember && value.Len() == 0 {
				continue // It is known to be empty, so the slice holds all of it.
			}
			here.Lacks = slices.DeleteFunc(slices.Clone(parts.Members), value.Contains)
			slices.SortFunc(here.Lacks, func(a, b types.Value) int { return cmp.Compare(a.String(), b.String()) })
			sets = append(sets, here)
		}
	}
	return sets
}
