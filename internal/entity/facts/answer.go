package facts

import (
	"context"
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// MatchToNeeds turns a loader's answer into one Entity for each need, in the order of the needs.
// An entity that was left out is absent, and one that came twice with different data is Broken.
// An entity that was not asked for is dropped, but is reported if it is a near miss of an absent one.
func MatchToNeeds(query *Query, found []*Entity) []*Entity {
	byUID := make(map[types.EntityUID]*Entity, len(found))
	misnamed := Misnamed{}
	for _, entity := range found {
		misnamed.Add(query.Schema, entity.UID, "")
		switch earlier := byUID[entity.UID]; {
		case earlier == nil:
			byUID[entity.UID] = entity
		case !Same(earlier, entity):
			byUID[entity.UID] = Broken(query.Schema, entity.UID, ListedTwice)
		}
	}
	matched := make([]*Entity, len(query.Needs))
	for i, need := range query.Needs {
		if matched[i] = byUID[need.UID]; matched[i] == nil {
			matched[i] = misnamed.Absent(query, need.UID)
		}
	}
	return matched
}

// LoadWhole implements the Load method of a loader over a source. A mismatch is passed on, since the caller can find it
// in the entity. Any other fault is an error.
func LoadWhole(ctx context.Context, source Source, s *schema.Schema, uids []types.EntityUID) ([]types.Entity, error) {
	query := &Query{Schema: s}
	byUID := make(map[types.EntityUID]*Entity, len(uids))
	for _, uid := range uids {
		if _, asked := byUID[uid]; !asked {
			byUID[uid] = nil
			query.Needs = append(query.Needs, Need{UID: uid, Parts: WholeEntity})
		}
	}
	if len(uids) == 0 {
		return nil, nil
	}
	found, err := fetchInSnapshot(ctx, source, query)
	if err != nil {
		return nil, err
	}
	for _, entity := range found {
		if earlier := byUID[entity.UID]; earlier != nil {
			entity = Merge(earlier, entity)
		}
		byUID[entity.UID] = entity
	}
	var entities []types.Entity
	for _, need := range query.Needs {
		entity := byUID[need.UID]
		if err := checkWhole(need.UID, entity); err != nil {
			return nil, err
		}
		NoteExpiry(ctx, entity)
		if entity.Exists {
			entities = append(entities, entity.Cedar())
		}
	}
	return entities, nil
}

func checkWhole(uid types.EntityUID, entity *Entity) error {
	if entity == nil || !entity.Answers(WholeEntity) {
		return fmt.Errorf("entity %.200s: the source did not give all of it", uid)
	}
	if entity.In != nil {
		return fmt.Errorf("entity %.200s: the data source cannot list its parents", uid)
	}
	for _, fault := range entity.Faults {
		if !fault.Mismatch || fault.LeftOut {
			return errors.New(fault.Describe(uid))
		}
	}
	return nil
}

// RecoverPanic makes a panic in a user's code an error. It must be deferred.
func RecoverPanic(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the loader panicked: %v", cause)
	}
}
