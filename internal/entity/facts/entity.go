package facts

import (
	"slices"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Entity is what is known of one entity. Once built it is immutable, so requests and caches share it.
type Entity struct {
	UID    types.EntityUID
	Exists bool
	// Known says which parts were loaded. If Known names an attribute that Attrs lacks, the entity has no such attribute.
	// If Known does not name it, nobody has looked.
	Known *Parts

	Attrs   types.Record
	Tags    types.Record
	Parents []types.EntityUID // direct, sorted
	// In replaces Parents for a source that cannot list parents, and is otherwise nil.
	// For each ancestor that was asked about, it says whether the entity is in it.
	In map[types.EntityUID]bool

	Faults []Fault
	// TypeHash is the hash of the entity type's declaration, in the schema that the entity was read with.
	TypeHash uint64
	// Expires is when the passing of time alone may change what is known, as when a share ends. It is zero for never.
	// It is on this process's monotonic clock, and no cache may serve the entity from then on.
	Expires time.Time
}

// Absent returns the fact that an entity does not exist.
func Absent(s *schema.Schema, uid types.EntityUID) *Entity {
	return &Entity{UID: uid, Known: WholeEntity, TypeHash: TypeHashOf(s, uid.Type)}
}

// Whole returns the facts of a complete entity with its direct parents.
func Whole(s *schema.Schema, entity types.Entity) *Entity {
	return Found(s, Entity{
		UID: entity.UID, Known: WholeEntity, Attrs: entity.Attributes, Tags: entity.Tags, Parents: entity.Parents.Slice(),
	})
}

// Found completes the facts of an entity that exists. It sorts the parents, removes from Known what describes other
// entities, and adds a Fault for each known part that breaks the schema.
// The draft's Known may be the Parts of the need, if the draft answers all of them.
func Found(s *schema.Schema, draft Entity) *Entity {
	e := &draft
	e.Exists, e.TypeHash = true, TypeHashOf(s, e.UID.Type)
	slices.SortFunc(e.Parents, schema.CompareUIDs)
	e.Parents = slices.Compact(e.Parents)
	if known := e.Known; known != WholeEntity && (known != OnlyParents || e.In != nil) {
		e.Known = &Parts{All: known.All, Parents: known.Parents && e.In == nil}
		if !known.All {
			e.Known.Fields = trimFields(known.Fields, e.Attrs)
		}
		if known.AllTags != nil {
			e.Known.AllTags = Presence
		} else {
			e.Known.Tags = trimFields(known.Tags, e.Tags)
		}
	}
	e.check(s)
	return e
}

// TypeHashOf returns the TypeHash that facts of this type have under the schema.
func TypeHashOf(s *schema.Schema, name types.EntityType) uint64 {
	if declared := s.Entity(name); declared != nil {
		return declared.TypeHash
	}
	return 0
}

// trimFields copies what was asked of a record, without the Parts beneath references, which describe other entities.
func trimFields(fields []Field, record types.Record) []Field {
	if len(fields) == 0 {
		return nil
	}
	trimmed := make([]Field, len(fields))
	for i, field := range fields {
		trimmed[i] = Field{field.Name, WholeValue}
		if field.Parts.All {
			continue
		}
		switch value, _ := record.Get(field.Name); value := value.(type) {
		case types.Set:
			trimmed[i].Parts = &Parts{Members: slices.Clone(field.Parts.Members), AnyMember: field.Parts.AnyMember}
		case types.Record:
			trimmed[i].Parts = &Parts{Fields: trimFields(field.Parts.Fields, value)}
		}
	}
	return trimmed
}

// Answers reports whether every part of this entity that parts asks for is known.
func (e *Entity) Answers(parts *Parts) bool {
	switch {
	case !e.Exists || e.Known == WholeEntity:
		return true
	case parts.All && !e.Known.All, parts.AllTags != nil && e.Known.AllTags == nil:
		return false
	case parts.Parents && !e.Known.Parents && !e.answersAncestors(parts.Ancestors):
		return false
	}
	return (e.Known.All || answersFields(e.Known.Fields, e.Attrs, parts.Fields)) &&
		(e.Known.AllTags != nil || answersFields(e.Known.Tags, e.Tags, parts.Tags))
}

func (e *Entity) answersAncestors(ancestors []types.EntityUID) bool {
	for _, ancestor := range ancestors {
		if _, answered := e.In[ancestor]; !answered {
			return false
		}
	}
	return e.In != nil
}

func answersFields(known []Field, record types.Record, asked []Field) bool {
	for _, field := range asked {
		have := find(known, field.Name)
		if have == nil {
			return false
		}
		if have.All {
			continue
		}
		if field.Parts.All {
			return false
		}
		switch value, _ := record.Get(field.Name); value := value.(type) {
		case types.Set:
			unprobed := lacking(have.Members, field.Parts.Members)
			if field.Parts.AnyMember && !have.AnyMember && value.Len() == 0 ||
				slices.ContainsFunc(unprobed, func(member types.Value) bool { return !value.Contains(member) }) {
				return false
			}
		case types.Record:
			if !answersFields(have.Fields, value, field.Parts.Fields) {
				return false
			}
		}
	}
	return true
}

// Cedar returns the known parts as a Cedar entity.
func (e *Entity) Cedar() types.Entity {
	return types.Entity{UID: e.UID, Attributes: e.Attrs, Tags: e.Tags, Parents: types.NewEntityUIDSet(e.Parents...)}
}
