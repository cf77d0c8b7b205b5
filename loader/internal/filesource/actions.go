package filesource

import (
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

func onlyInFile(group types.EntityUID) facts.Fault {
	cause := fmt.Sprintf("only the file makes it a member of %.200s; an action's groups must be in the schema", group)
	return facts.Fault{Section: facts.InParents, Cause: cause}
}

// findUndeclaredGroups finds the actions that the file puts in an action group while the schema does not, and describes each.
// Requests take actions from the schema, so a policy on that group would not apply.
func findUndeclaredGroups(s *schema.Schema, entries []entry) map[types.EntityUID]string {
	byLooseUID := map[types.EntityUID][]types.EntityUID{}
	for _, action := range s.Actions() {
		loose := facts.LooseUID(action.UID)
		byLooseUID[loose] = append(byLooseUID[loose], action.UID)
	}
	meant := func(uid types.EntityUID) []types.EntityUID {
		if s.Action(uid) == nil && s.Entity(uid.Type) == nil && byLooseUID[facts.LooseUID(uid)] != nil {
			return byLooseUID[facts.LooseUID(uid)]
		}
		return []types.EntityUID{uid}
	}
	given, file := map[types.EntityUID][]types.EntityUID{}, ""
	for _, e := range entries {
		if s.Entity(e.UID.Type) != nil {
			continue
		}
		for _, uid := range meant(e.UID) {
			for _, parent := range e.Parents {
				given[uid], file = append(given[uid], meant(parent)...), e.place.file
			}
		}
	}
	parents := func(uid types.EntityUID) []types.EntityUID {
		if action := s.Action(uid); action != nil {
			return slices.Concat(action.Parents, given[uid])
		}
		return given[uid]
	}
	causes := map[types.EntityUID]string{}
	for _, action := range s.Actions() {
		for _, group := range ancestors(action.UID, parents) {
			if s.Action(group) != nil && !action.In(group) {
				fault := onlyInFile(group)
				causes[action.UID] = fault.Describe(action.UID) + " (" + file + ")"
				break
			}
		}
	}
	return causes
}

// checkAction compares an action in the file with the schema's. As in Rust Cedar, the file must give it exactly the same groups.
func checkAction(s *schema.Schema, given *facts.Entity, byUID map[types.EntityUID]*facts.Entity) []facts.Fault {
	declared, err := s.FindAction(given.UID)
	if err != nil {
		return []facts.Fault{{Cause: err.Error()}}
	}
	var faults []facts.Fault
	if given.Attrs.Len()+given.Tags.Len() > 0 {
		faults = append(faults, facts.Fault{Cause: "an action can have no attributes or tags"})
	}
	groups := ancestors(given.UID, func(uid types.EntityUID) []types.EntityUID { return parentsOf(byUID[uid]) })
	for _, group := range groups {
		if !declared.In(group) {
			faults = append(faults, onlyInFile(group))
		}
	}
	for _, group := range declared.Ancestors {
		if !slices.Contains(groups, group) {
			cause := fmt.Sprintf("the schema makes it a member of %.200s and the file does not; leave actions out of the file", group)
			faults = append(faults, facts.Fault{Section: facts.InParents, Cause: cause})
		}
	}
	return faults
}
