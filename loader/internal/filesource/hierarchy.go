package filesource

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

func parentsOf(entity *facts.Entity) []types.EntityUID {
	if entity == nil {
		return nil
	}
	return entity.Parents
}

// ancestors lists an entity's parents, their parents and so on, nearest first.
func ancestors(uid types.EntityUID, parents func(types.EntityUID) []types.EntityUID) []types.EntityUID {
	found, seen := []types.EntityUID{uid}, map[types.EntityUID]bool{uid: true}
	for i := 0; i < len(found); i++ {
		for _, parent := range parents(found[i]) {
			if !seen[parent] {
				seen[parent], found = true, append(found, parent)
			}
		}
	}
	return found[1:]
}

// findCycles returns at least one entity of each cycle in the hierarchy.
func findCycles(entries []entry, byUID map[types.EntityUID]*facts.Entity) map[types.EntityUID]bool {
	inCycle := map[types.EntityUID]bool{}
	onPath := map[*facts.Entity]bool{} // false once all above the entity has been visited
	var visit func(*facts.Entity)
	visit = func(entity *facts.Entity) {
		if open, visited := onPath[entity]; open {
			inCycle[entity.UID] = true
		} else if !visited && len(parentsOf(entity)) > 0 {
			onPath[entity] = true
			for _, parent := range entity.Parents {
				visit(byUID[parent])
			}
			onPath[entity] = false
		}
	}
	for _, e := range entries {
		visit(e.Entity)
	}
	return inCycle
}
