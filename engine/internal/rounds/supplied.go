package rounds

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Supplied is the data that came with a request. The zero value is none.
type Supplied struct {
	whole    map[types.EntityUID]*facts.Entity
	overlays map[types.EntityUID]*facts.Entity
	claims   *Claims
}

// Supply checks a request's own entities, and the attributes that it lays over others.
func (r *Reader) Supply(entities []types.Entity, attributes map[types.EntityUID]types.Record) (Supplied, error) {
	if len(entities) == 0 && len(attributes) == 0 {
		return Supplied{}, nil
	}
	if count := len(entities) + len(attributes); count > r.MaxEntities {
		return Supplied{}, failure(OverLimit, "the request brings %d entities, and the limit is %d", count, r.MaxEntities)
	}
	supplied := Supplied{whole: map[types.EntityUID]*facts.Entity{}, overlays: map[types.EntityUID]*facts.Entity{}}
	for _, entity := range entities {
		if err := r.supplyWhole(supplied.whole, entity); err != nil {
			return Supplied{}, err
		}
	}
	for uid, record := range attributes {
		if record.Len() == 0 {
			continue
		}
		overlay, err := newOverlay(r.Schema, uid, record, nil)
		if err != nil {
			return Supplied{}, err
		}
		supplied.overlays[uid] = overlay
	}
	return supplied, nil
}

// newOverlay checks attributes and parents, and returns an entity of which only those attributes are known.
func newOverlay(s *schema.Schema, uid types.EntityUID, attributes types.Record, parents []types.EntityUID) (*facts.Entity, error) {
	known := &facts.Parts{}
	for _, name := range slices.Sorted(attributes.Keys()) {
		known.Fields = append(known.Fields, facts.Field{Name: name, Parts: facts.WholeValue})
	}
	overlay := facts.Found(s, facts.Entity{UID: uid, Known: known, Attrs: attributes, Parents: parents})
	if len(overlay.Faults) > 0 {
		return nil, failure(BadRequest, "%s", overlay.Faults[0].Describe(uid))
	}
	return overlay, nil
}

func (r *Reader) supplyWhole(whole map[types.EntityUID]*facts.Entity, entity types.Entity) error {
	if schema.IsActionType(entity.UID.Type) {
		return r.checkSuppliedAction(entity)
	}
	// An entity under a misspelt type would leave the source's own in force, unnoticed.
	if err := r.Schema.CheckUID(entity.UID); err != nil && r.Strict {
		return failure(BadRequest, "entities: %v", err)
	}
	given := facts.Whole(r.Schema, entity)
	if earlier := whole[entity.UID]; earlier != nil && !facts.Same(earlier, given) {
		return failure(BadRequest, "entity %.200s: %s", entity.UID, facts.ListedTwice)
	}
	whole[entity.UID] = given
	return nil
}

// checkSuppliedAction lets callers keep sending the action entities that other authorizers need.
func (r *Reader) checkSuppliedAction(entity types.Entity) error {
	action, err := r.Schema.FindAction(entity.UID)
	if err != nil {
		return failure(BadRequest, "entities: %v", err)
	}
	for parent := range entity.Parents.All() {
		if !action.In(parent) {
			return failure(BadRequest, "entity %s: the schema defines actions, and does not make this one a member of %.200s", entity.UID, parent)
		}
	}
	return nil
}

// Any reports whether the request brings any data.
func (s Supplied) Any() bool { return s.whole != nil || s.claims != nil }

// layOver returns an entity, which may be nil if none of it is loaded, with the overlay's attributes in place of its own.
func layOver(overlay, entity *facts.Entity) *facts.Entity {
	if entity == nil {
		return overlay
	}
	if !entity.Exists {
		alone := *overlay
		alone.Known = facts.WholeEntity
		return &alone
	}
	merged := facts.Merge(overlay, entity)
	merged.Faults = slices.DeleteFunc(merged.Faults, func(fault facts.Fault) bool {
		return fault.Section == facts.InAttrs && overlay.Known.Field(fault.Path[0]) != nil
	})
	return merged
}
