package sqlfilter

import (
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Supplied is the data that came with the request, and takes the place of the database's. A row may refer to such an entity,
// as `resource.owner` may be the principal. So each read asks first whether the reference is one of these.
type Supplied struct {
	Entities   []types.Entity
	Attributes map[types.EntityUID]types.Record // laid over an entity's own
	// Regrouped is the principal, if a token adds to its parents.
	Regrouped types.EntityUID
	// Claimed is the principal as a token alone gives it, or nil. It stands for that entity if the database has no row.
	Claimed *facts.Entity
}

// includes reports whether the request replaces a whole entity of the type, and so its parents.
func (s Supplied) includes(name types.EntityType) bool {
	return slices.ContainsFunc(s.Entities, func(entity types.Entity) bool { return entity.UID.Type == name })
}

// suppliedOrStored returns the condition under which a reference is a supplied entity of which supplied holds, or another of which stored holds.
func (t *translator) suppliedOrStored(reference value, read *facts.Parts, supplied func(*facts.Entity) string, stored continuation) string {
	var parts, matches []string
	for _, entity := range t.suppliedFor(reference.entity, read) {
		match := t.equal(reference, known(entity.UID))
		if match == Never {
			continue
		}
		if t.mustStop() || !t.mayGrow() || !t.isUsable(entity, read) {
			return Never
		}
		parts, matches = append(parts, and(match, supplied(entity))), append(matches, match)
	}
	if other := not(or(matches...)); other != Never {
		reference.notSupplied = true
		parts = append(parts, and(other, stored(reference)))
	}
	return or(parts...)
}

// suppliedFor lists the entities of a type for which the request gives what is read: one attribute, the tags or the parents.
func (t *translator) suppliedFor(name types.EntityType, read *facts.Parts) []*facts.Entity {
	found := map[types.EntityUID]*facts.Entity{}
	for _, entity := range t.Supplied.Entities {
		if entity.UID.Type == name {
			found[entity.UID] = facts.Whole(t.Mapping.Schema, entity)
		}
	}
	for uid, attributes := range t.Supplied.Attributes {
		if uid.Type != name || len(read.Fields) == 0 {
			continue
		}
		if _, given := attributes.Get(read.Fields[0].Name); given {
			found[uid] = &facts.Entity{UID: uid, Attrs: attributes}
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b *facts.Entity) int { return schema.CompareUIDs(a.UID, b.UID) })
}

// isUsable notes a gap if the request's own data is bad in what is read. A missing attribute is left to badField, as in a row.
func (t *translator) isUsable(entity *facts.Entity, read *facts.Parts) bool {
	fault := entity.FaultIn(read)
	if fault == nil || fault.Mismatch && !t.Strict {
		return true
	}
	if fault.Section == facts.InAttrs {
		if _, given := entity.Attrs.Get(read.Fields[0].Name); !given && fault.Mismatch {
			return true
		}
	}
	t.noteUnfit("in the request, %s", fault.Describe(entity.UID))
	return false
}

// inEntityField is inField for an entity.
func (t *translator) inEntityField(reference value, name types.String, next func(field value) string) string {
	read := &facts.Parts{Fields: []facts.Field{{Name: name, Parts: facts.WholeValue}}}
	return t.suppliedOrStored(reference, read, func(entity *facts.Entity) string {
		if field, given := entity.Attrs.Get(name); given {
			return next(known(field))
		}
		return next(value{stored: &sqlmap.Value{Optional: entity.FaultIn(read) == nil}})
	}, func(reference value) string {
		stored := t.inRow(reference, func(entity *sqlmap.Entity, row string) string {
			return t.inField(value{kind: schema.Record, row: row, owner: entity, stored: entity.Attrs}, name, next)
		})
		claimed := t.Supplied.Claimed
		if claimed == nil || claimed.UID.Type != reference.entity || claimed.FaultIn(read) == nil {
			return stored
		}
		// The token lacks this required attribute. Without a row to give it, that is bad data, and not an entity that does not exist.
		hasRow := t.inRow(reference, func(*sqlmap.Entity, string) string { return Always })
		return or(stored, and(t.equal(reference, known(claimed.UID)), not(hasRow), next(value{stored: &sqlmap.Value{}})))
	})
}

func (t *translator) suppliedTag(entity *facts.Entity, key value, next continuation) string {
	var parts []string
	for _, name := range slices.Sorted(entity.Tags.Keys()) {
		match := t.equal(key, known(name))
		if tag, _ := entity.Tags.Get(name); next != nil && match != Never {
			match = and(match, next(known(tag)))
		}
		parts = append(parts, match)
	}
	return or(parts...)
}

// suppliedIn is inAny for a member of a type of which the request supplies entities.
// It follows supplied parents itself, and leaves those in the database to inAny.
func (t *translator) suppliedIn(member value, groups []value) string {
	return t.suppliedOrStored(member, facts.OnlyParents, func(entity *facts.Entity) string {
		var parts []string
		for above, i := []types.EntityUID{entity.UID}, 0; i < len(above); i++ {
			parts = append(parts, t.suppliedOrStored(known(above[i]), facts.OnlyParents, func(entity *facts.Entity) string {
				for _, parent := range entity.Parents {
					if !slices.Contains(above, parent) {
						above = append(above, parent)
					}
				}
				return t.oneOf(known(entity.UID), groups)
			}, func(parent value) string { return t.inAny(parent, groups) }))
		}
		return or(parts...)
	}, func(member value) string { return t.inAny(member, groups) })
}
