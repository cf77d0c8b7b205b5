// Package schema holds a resolved Cedar schema, and checks values and uids against it.
// The public policy.Schema is this package's Schema.
//
// Start with Schema in schema.go and Type in type.go. Parse in parse.go leads to the other files.
package schema

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/schema/validate"

	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Schema is immutable, and so is everything that its methods return.
type Schema struct {
	entities   map[types.EntityType]*Entity
	actions    map[types.EntityUID]*Action
	sorted     []*Action
	equivalent [][]*Action // sorted sets of actions that differ only in their ids
	text       string
	json       []byte
	digest     [sha256.Size]byte
}

// Entity is a declared entity type.
type Entity struct {
	Name      types.EntityType
	Attrs     *Type // a record
	Tags      *Type // nil if it has no tags
	Parents   []types.EntityType
	Ancestors []types.EntityType // every type that its ancestors can have, sorted
	Enum      []types.String     // the only ids it may have, sorted; nil if any will do
	// TypeHash changes when a change of schema alters how entities of this type are read or checked.
	TypeHash uint64
}

// Bare reports whether entities of the type have no attributes, tags or parents, so that no policy can tell whether one exists.
// It is true of a type that is not declared.
func (e *Entity) Bare() bool {
	return e == nil || len(e.Attrs.Names) == 0 && e.Tags == nil && len(e.Parents) == 0
}

// Action is a declared action or action group.
type Action struct {
	UID        types.EntityUID
	Principals []types.EntityType
	Resources  []types.EntityType
	Context    *Type             // a record
	Parents    []types.EntityUID // sorted
	Ancestors  []types.EntityUID // sorted
	Members    []*Action         // those that have it among their ancestors, sorted
	// Validator returns cedar-go's strict policy validator for the requests of this action alone.
	Validator func() *validate.Validator
	// ContextDigest is equal for actions whose contexts have the same type.
	ContextDigest [sha256.Size]byte
}

// RequestType is one combination that the schema allows in a request.
type RequestType struct {
	Principal types.EntityType
	Action    types.EntityUID
	Resource  types.EntityType
}

// Entity returns a declared entity type, or nil.
func (s *Schema) Entity(name types.EntityType) *Entity { return s.entities[name] }

// ReferenceTo returns the type of a reference to any entity of the named type.
func ReferenceTo(name types.EntityType) *Type { return &Type{Kind: Reference, Entity: name} }

// Referenced returns the entity type that a reference leads to. It is nil for an action, and for any other kind of type.
func (s *Schema) Referenced(t *Type) *Entity {
	if !t.Is(Reference) {
		return nil
	}
	return s.entities[t.Entity]
}

// Action returns a declared action, or nil.
func (s *Schema) Action(uid types.EntityUID) *Action { return s.actions[uid] }

// Entities lists the entity types by name.
func (s *Schema) Entities() []*Entity {
	return slices.SortedFunc(maps.Values(s.entities), func(a, b *Entity) int { return cmp.Compare(a.Name, b.Name) })
}

// Actions lists the actions and action groups by uid.
func (s *Schema) Actions() []*Action { return slices.Clone(s.sorted) }

// Representatives lists the actions that a policy has to be checked for, sorted by uid. Those are the named actions,
// and one from each set of other actions that differ only in their ids.
func (s *Schema) Representatives(named []types.EntityUID) []*Action {
	picked := make([]*Action, 0, len(s.equivalent)+len(named))
	isNamed := make(map[*Action]bool, len(named))
	for _, uid := range named {
		if action := s.actions[uid]; action != nil && !isNamed[action] {
			isNamed[action], picked = true, append(picked, action)
		}
	}
	for _, actions := range s.equivalent {
		if i := slices.IndexFunc(actions, func(action *Action) bool { return !isNamed[action] }); i >= 0 {
			picked = append(picked, actions[i])
		}
	}
	slices.SortFunc(picked, compareActions)
	return picked
}

func compareActions(a, b *Action) int { return CompareUIDs(a.UID, b.UID) }

// Text returns the schema as it was given, in either syntax.
func (s *Schema) Text() string { return s.text }

// JSON returns the schema in Cedar's JSON syntax, free of the layout and comments of its source.
func (s *Schema) JSON() []byte { return s.json }

// RequestTypes lists what the action applies to, in a stable order.
func (a *Action) RequestTypes() iter.Seq[RequestType] {
	return func(yield func(RequestType) bool) {
		for _, principal := range a.Principals {
			for _, resource := range a.Resources {
				if !yield(RequestType{principal, a.UID, resource}) {
					return
				}
			}
		}
	}
}

// AppliesTo reports whether the action takes a principal and a resource of these types.
func (a *Action) AppliesTo(principal, resource types.EntityType) bool {
	return slices.Contains(a.Principals, principal) && slices.Contains(a.Resources, resource)
}

// AnyContext returns a record type with the context attributes of every action that applies to the two types.
// All its attributes are optional.
func (s *Schema) AnyContext(principal, resource types.EntityType) *Type {
	union := &Type{Kind: Record, Fields: map[types.String]Field{}}
	for _, action := range s.Actions() {
		for name, field := range action.Context.Fields {
			if action.AppliesTo(principal, resource) && union.Field(name) == nil {
				union.Fields[name] = Field{Type: field.Type, Optional: true}
			}
		}
	}
	union.Names = slices.Sorted(maps.Keys(union.Fields))
	return union
}

// In reports whether the action is the given one or a member of it.
func (a *Action) In(group types.EntityUID) bool {
	return a.UID == group || slices.Contains(a.Ancestors, group)
}

// IsActionType reports whether entities of this type are actions, which only a schema can define.
func IsActionType(name types.EntityType) bool {
	const suffix = "::Action"
	return name == "Action" || len(name) > len(suffix) && name[len(name)-len(suffix):] == suffix
}

// CompareUIDs orders uids by type, then id.
func CompareUIDs(a, b types.EntityUID) int {
	return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.ID, b.ID))
}

// FindEntity returns a declared entity type, or an error that suggests one.
func (s *Schema) FindEntity(name types.EntityType) (*Entity, error) {
	if entity := s.entities[name]; entity != nil {
		return entity, nil
	}
	return nil, fmt.Errorf("the schema has no entity type `%.100s`%s", name, suggest.Hint(name, maps.Keys(s.entities)))
}

// CheckType checks that entities or actions of this type can exist.
func (s *Schema) CheckType(name types.EntityType) error {
	if IsActionType(name) && slices.ContainsFunc(s.sorted, func(action *Action) bool { return action.UID.Type == name }) {
		return nil
	}
	_, err := s.FindEntity(name)
	return err
}

// FindAction returns a declared action, or an error that suggests one.
func (s *Schema) FindAction(uid types.EntityUID) (*Action, error) {
	if action := s.actions[uid]; action != nil {
		return action, nil
	}
	var names []string
	for known := range s.actions {
		names = append(names, known.String())
	}
	return nil, fmt.Errorf("the schema has no action `%.100s`%s", uid, suggest.Hint(uid.String(), slices.Values(names)))
}

// CheckUID checks that an entity or action with this uid can exist.
func (s *Schema) CheckUID(uid types.EntityUID) error {
	meansAction := func(action *Action) bool { return action.UID.ID == uid.ID }
	if IsActionType(uid.Type) || s.entities[uid.Type] == nil && slices.ContainsFunc(s.sorted, meansAction) {
		_, err := s.FindAction(uid)
		return err
	}
	entity, err := s.FindEntity(uid.Type)
	if err != nil {
		return err
	}
	return checkEnum(entity.Enum, uid)
}

func checkEnum(ids []types.String, uid types.EntityUID) error {
	if _, listed := slices.BinarySearch(ids, uid.ID); listed || ids == nil {
		return nil
	}
	return fmt.Errorf("%.100s is not one of the ids that the schema lists for `%s`%s", uid, uid.Type, suggest.Hint(uid.ID, slices.Values(ids)))
}
