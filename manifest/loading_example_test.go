package manifest_test

import (
	"fmt"
	"log"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// slicer copies from a store what the paths of a manifest reach. To stay short it copies more than it must:
// whole attributes, all parents, and every tag where the key is computed.
type slicer struct {
	// A store that can fail must fail the request. If an entity were just left out, a forbid could be skipped.
	store types.EntityGetter
	slice types.EntityMap
}

// load returns the entities that Cedar needs for a request. The store holds the actions too, if they have groups.
func load(m *manifest.Manifest, store types.EntityGetter, r types.Request) (types.EntityMap, error) {
	roots, allowed := m.Roots(manifest.RequestType{Principal: r.Principal.Type, Action: r.Action, Resource: r.Resource.Type})
	if !allowed {
		return nil, fmt.Errorf("%s does not apply to %s and %s", r.Action, r.Principal.Type, r.Resource.Type)
	}
	s := slicer{store, types.EntityMap{}}
	variables := map[string]types.Value{"principal": r.Principal, "action": r.Action, "resource": r.Resource, "context": r.Context}
	for _, root := range roots {
		if root.Kind() == manifest.StepEntity {
			s.visit(root, root.Entity())
		} else {
			s.visit(root, variables[root.Name()])
		}
	}
	return s.slice, nil
}

// visit follows the paths beneath a node, given the value at that node.
func (s slicer) visit(node manifest.Node, value types.Value) {
	switch value := value.(type) {
	case types.Record:
		for _, child := range node.Children() {
			if field, found := value.Get(types.String(child.Name())); found {
				s.visit(child, field)
			}
		}
	case types.EntityUID:
		for _, use := range node.Uses() {
			if use.Kind() == manifest.UseIn || use.Kind() == manifest.UseInLinked {
				s.copyAncestors(value)
			}
		}
		for _, child := range node.Children() {
			for _, next := range s.copyStep(value, child) {
				s.visit(child, next)
			}
		}
	}
}

// copyStep copies the attribute or tags that a step reads of an entity, and returns their values.
func (s slicer) copyStep(uid types.EntityUID, step manifest.Node) (values []types.Value) {
	stored, exists := s.store.Get(uid)
	if !exists {
		return nil
	}
	copied := s.slice[uid]
	from, to := stored.Tags, &copied.Tags
	if step.Kind() == manifest.StepAttribute {
		from, to = stored.Attributes, &copied.Attributes
	}
	fields := maps.Collect(to.All())
	for name, value := range from.All() {
		if step.Kind() == manifest.StepComputedTag || string(name) == step.Name() {
			fields[name], values = value, append(values, value)
		}
	}
	copied.UID, *to = uid, types.NewRecord(fields)
	s.slice[uid] = copied
	return values
}

func (s slicer) copyAncestors(uid types.EntityUID) {
	stored, exists := s.store.Get(uid)
	copied := s.slice[uid]
	if !exists || copied.Parents.Len() > 0 { // The second test ends a cycle.
		return
	}
	copied.UID, copied.Parents = uid, stored.Parents
	s.slice[uid] = copied
	for parent := range stored.Parents.All() {
		s.copyAncestors(parent)
	}
}

// This example writes its own loading from the tries.
func ExampleManifest_Roots() {
	b, err := policy.Parse([]byte(`
		entity Team;
		entity User in Team { active: Bool, salary: Long };
		entity Document { owner: User, team: Team, body: String };
		action view appliesTo { principal: User, resource: Document };`), []byte(`
		permit (principal, action, resource) when { principal in resource.team && resource.owner.active };`), nil)
	if err != nil {
		log.Fatal(err)
	}
	ann, bo := types.NewEntityUID("User", "ann"), types.NewEntityUID("User", "bo")
	team, plan := types.NewEntityUID("Team", "sales"), types.NewEntityUID("Document", "plan")
	user := types.NewRecord(types.RecordMap{"active": types.True, "salary": types.Long(90)})
	store := types.EntityMap{
		ann:  {UID: ann, Attributes: user, Parents: types.NewEntityUIDSet(team)},
		bo:   {UID: bo, Attributes: user, Parents: types.NewEntityUIDSet(team)},
		plan: {UID: plan, Attributes: types.NewRecord(types.RecordMap{"owner": bo, "team": team, "body": types.String("...")})},
	}

	slice, err := load(manifest.Compute(b), store, types.Request{Principal: ann, Action: types.NewEntityUID("Action", "view"), Resource: plan})
	if err != nil {
		log.Fatal(err)
	}
	for _, entity := range slice {
		fmt.Println(entity.UID, "attributes", slices.Sorted(entity.Attributes.Keys()), "parents", entity.Parents.Len())
	}
	// Unordered output:
	// Document::"plan" attributes [owner team] parents 0
	// User::"ann" attributes [] parents 1
	// User::"bo" attributes [active] parents 0
}
