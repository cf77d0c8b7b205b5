package policy

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Schema is an immutable Cedar schema. What its methods return is the caller's to change.
type Schema schema.Schema

// EntityType is what a schema declares about one type of entity.
type EntityType struct {
	Name       types.EntityType   // with its namespace
	Attributes []Attribute        // sorted by name
	Tags       *Type              // the type of every tag; nil if it has no tags
	Parents    []types.EntityType // the types that its direct parents may have, sorted
}

// ParseSchema reads a schema in Cedar's syntax or Cedar's JSON. The name is for error messages.
func ParseSchema(name string, data []byte) (*Schema, error) {
	parsed, err := schema.Parse(name, data)
	return (*Schema)(parsed), publicError(err)
}

func (s *Schema) inner() *schema.Schema { return (*schema.Schema)(s) }

// EntityTypes lists the declared entity types, sorted by name. The types of actions are not among them.
func (s *Schema) EntityTypes() []EntityType {
	var all []EntityType
	for _, declared := range s.inner().Entities() {
		all = append(all, copyEntityType(declared))
	}
	return all
}

// EntityType returns one entity type, or false if the schema does not declare it.
func (s *Schema) EntityType(name types.EntityType) (EntityType, bool) {
	declared := s.inner().Entity(name)
	if declared == nil {
		return EntityType{}, false
	}
	return copyEntityType(declared), true
}

func copyEntityType(declared *schema.Entity) EntityType {
	return EntityType{
		Name: declared.Name, Attributes: copyAttributes(declared.Attrs),
		Tags: copyType(declared.Tags), Parents: slices.Clone(declared.Parents),
	}
}
