package authzen

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// nameIndex finds the entity types and actions of one schema by AuthZEN's names, which usually have no namespace.
type nameIndex struct {
	schema  *schema.Schema
	types   map[string][]types.EntityType // by full name and by last part
	actions map[string][]*schema.Action   // by id and by uid
	all     []*schema.Action
}

// NameCache keeps the nameIndex of the latest schema. The zero value is ready, and safe for concurrent use.
type NameCache struct{ latest atomic.Pointer[nameIndex] }

func (cache *NameCache) of(s *schema.Schema) *nameIndex {
	n := cache.latest.Load()
	if n == nil || n.schema != s {
		n = newNameIndex(s)
		cache.latest.Store(n)
	}
	return n
}

func newNameIndex(s *schema.Schema) *nameIndex {
	n := &nameIndex{schema: s, types: map[string][]types.EntityType{}, actions: map[string][]*schema.Action{}, all: s.Actions()}
	for _, entity := range s.Entities() {
		full := string(entity.Name)
		n.types[full] = []types.EntityType{entity.Name}
		if short := shortName(entity.Name); s.Entity(types.EntityType(short)) == nil {
			n.types[short] = append(n.types[short], entity.Name)
		}
	}
	for _, action := range n.all {
		for _, name := range []string{string(action.UID.ID), action.UID.String()} {
			n.actions[name] = append(n.actions[name], action)
		}
	}
	return n
}

func shortName(name types.EntityType) string {
	return string(name[strings.LastIndexByte(string(name), ':')+1:])
}

// notInSchemaError says that a request's names match no request type of the schema. A search then has no results, and does not fail.
type notInSchemaError struct{ error }

// resolve returns the one request type that the three names can mean.
func (n *nameIndex) resolve(subject, action, resource string) (schema.RequestType, error) {
	found := n.matching(n.actions[action], subject, resource)
	switch len(found) {
	case 0:
		return schema.RequestType{}, notInSchemaError{n.whyNoMatch(subject, action, resource)}
	case 1:
		return found[0], nil
	}
	return schema.RequestType{}, fmt.Errorf("the names fit both %s and %s; give a type or the action with its namespace", describe(found[0]), describe(found[1]))
}

func (n *nameIndex) matching(actions []*schema.Action, subject, resource string) []schema.RequestType {
	var found []schema.RequestType
	for _, action := range actions {
		for _, principal := range n.types[subject] {
			for _, target := range n.types[resource] {
				if slices.Contains(action.Principals, principal) && slices.Contains(action.Resources, target) {
					found = append(found, schema.RequestType{Principal: principal, Action: action.UID, Resource: target})
				}
			}
		}
	}
	return found
}

func describe(t schema.RequestType) string {
	return fmt.Sprintf("(%s, %s, %s)", t.Principal, t.Action, t.Resource)
}

func (n *nameIndex) whyNoMatch(subject, action, resource string) error {
	for _, name := range []string{subject, resource} {
		if n.types[name] == nil {
			return fmt.Errorf("the schema has no entity type `%.100s`%s", name, suggest.Hint(name, maps.Keys(n.types)))
		}
	}
	if n.actions[action] == nil {
		ids := make([]string, len(n.all))
		for i, known := range n.all {
			ids[i] = string(known.UID.ID)
		}
		return fmt.Errorf("the schema has no action `%.100s`%s", action, suggest.Hint(action, slices.Values(ids)))
	}
	return fmt.Errorf("the action `%s` does not apply to a subject of type `%s` with a resource of type `%s`", action, subject, resource)
}

// actionsFor returns, sorted, a name for each action that applies to the two types. It is the id unless that would be ambiguous.
func (n *nameIndex) actionsFor(subject, resource string) []string {
	var found []string
	for _, t := range n.matching(n.all, subject, resource) {
		name := string(t.Action.ID)
		if len(n.matching(n.actions[name], subject, resource)) > 1 {
			name = t.Action.String()
		}
		found = append(found, name)
	}
	slices.Sort(found)
	return slices.Compact(found)
}
