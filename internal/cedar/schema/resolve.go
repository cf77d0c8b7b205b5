package schema

import (
	"crypto/sha256"
	"fmt"
	"hash/fnv"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/schema/resolved"
	"github.com/cedar-policy/cedar-go/x/exp/schema/validate"
)

func fromResolved(source *resolved.Schema) *Schema {
	s := &Schema{
		entities: map[types.EntityType]*Entity{},
		actions:  map[types.EntityUID]*Action{},
	}
	for name, enum := range source.Enums {
		ids := make([]types.String, len(enum.Values))
		for i, uid := range enum.Values {
			ids[i] = uid.ID
		}
		slices.Sort(ids)
		s.entities[name] = &Entity{Name: name, Attrs: &Type{Kind: Record}, Enum: slices.Compact(ids)}
	}
	for name, entity := range source.Entities {
		ancestors := ancestorsOf(name, func(t types.EntityType) []types.EntityType { return source.Entities[t].ParentTypes })
		s.entities[name] = &Entity{
			Name: name, Attrs: s.convert(entity.Shape), Tags: s.convert(entity.Tags),
			Parents: sortedSet(entity.ParentTypes), Ancestors: slices.Sorted(maps.Keys(ancestors)),
		}
	}
	for _, entity := range s.entities {
		entity.TypeHash = s.typeHashOf(entity)
	}
	parentsOf := func(uid types.EntityUID) []types.EntityUID {
		return slices.SortedFunc(source.Actions[uid].Entity.Parents.All(), CompareUIDs)
	}
	for uid, declared := range source.Actions {
		action := &Action{
			UID: uid, Context: &Type{Kind: Record},
			Parents: parentsOf(uid), Ancestors: slices.SortedFunc(maps.Keys(ancestorsOf(uid, parentsOf)), CompareUIDs),
			Validator: sync.OnceValue(func() *validate.Validator { return validatorFor(source, uid) }),
		}
		if applies := declared.AppliesTo; applies != nil {
			action.Principals, action.Resources = sortedSet(applies.Principals), sortedSet(applies.Resources)
			action.Context = s.convert(applies.Context)
		}
		hash := sha256.New()
		describe(hash, action.Context)
		action.ContextDigest = [sha256.Size]byte(hash.Sum(nil))
		s.actions[uid] = action
	}
	s.sorted = slices.SortedFunc(maps.Values(s.actions), compareActions)
	s.relateActions()
	return s
}

// validatorFor returns a validator that checks only one action's request types, which is much quicker than all.
// cedar-go lists the request types when the validator is made, so the other actions are hidden for that moment.
// They are put back because cedar-go later looks up the actions that a condition names.
func validatorFor(source *resolved.Schema, action types.EntityUID) *validate.Validator {
	narrowed := *source
	narrowed.Actions = map[types.EntityUID]resolved.Action{action: source.Actions[action]}
	validator := validate.New(&narrowed, validate.WithStrict())
	narrowed.Actions = source.Actions
	return validator
}

// relateActions fills in the members of each group, and the sets of equivalent actions.
func (s *Schema) relateActions() {
	sets := map[string]int{}
	for _, action := range s.sorted {
		for _, group := range action.Ancestors {
			s.actions[group].Members = append(s.actions[group].Members, action)
		}
		key := fmt.Sprintf("%q %q %q %q %x", action.UID.Type, action.Principals, action.Resources, action.Ancestors, action.ContextDigest)
		set, known := sets[key]
		if !known {
			set = len(s.equivalent)
			sets[key], s.equivalent = set, append(s.equivalent, nil)
		}
		s.equivalent[set] = append(s.equivalent[set], action)
	}
}

func sortedSet(names []types.EntityType) []types.EntityType {
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

func ancestorsOf[T comparable](start T, parentsOf func(T) []T) map[T]bool {
	seen := map[T]bool{}
	for queue := []T{start}; len(queue) > 0; queue = queue[1:] {
		for _, parent := range parentsOf(queue[0]) {
			if !seen[parent] {
				seen[parent] = true
				queue = append(queue, parent)
			}
		}
	}
	return seen
}

func (s *Schema) convert(source resolved.IsType) *Type {
	switch source := source.(type) {
	case resolved.BoolType:
		return &Type{Kind: Bool}
	case resolved.LongType:
		return &Type{Kind: Long}
	case resolved.StringType:
		return &Type{Kind: String}
	case resolved.ExtensionType:
		return &Type{Kind: extensionKinds[source]}
	case resolved.SetType:
		return &Type{Kind: Set, Elem: s.convert(source.Element)}
	case resolved.EntityType:
		t := &Type{Kind: Reference, Entity: types.EntityType(source)}
		if target := s.entities[t.Entity]; target != nil {
			t.Enum = target.Enum
		}
		return t
	case resolved.RecordType:
		t := &Type{Kind: Record, Fields: map[types.String]Field{}, Names: slices.Sorted(maps.Keys(source))}
		for name, attribute := range source {
			t.Fields[name] = Field{Type: s.convert(attribute.Type), Optional: attribute.Optional}
		}
		return t
	}
	return nil
}

var extensionKinds = map[resolved.ExtensionType]Kind{"ipaddr": IP, "decimal": Decimal, "datetime": Datetime, "duration": Duration}

func (s *Schema) typeHashOf(entity *Entity) uint64 {
	hash := fnv.New64a()
	describe(hash, entity.Attrs)
	describe(hash, entity.Tags)
	for _, name := range entity.Ancestors {
		describe(hash, &Type{Kind: Reference, Entity: name, Enum: s.entities[name].Enum})
	}
	return hash.Sum64()
}

// describe writes a type as the input of a hash.
func describe(w io.Writer, t *Type) {
	if t == nil {
		_, _ = fmt.Fprint(w, "-")
		return
	}
	_, _ = fmt.Fprintf(w, "(%s %+q %+q", t.Kind, t.Entity, t.Enum)
	describe(w, t.Elem)
	for _, name := range t.Names {
		_, _ = fmt.Fprintf(w, "%+q %t", string(name), t.Fields[name].Optional)
		describe(w, t.Fields[name].Type)
	}
	_, _ = fmt.Fprint(w, ")")
}
