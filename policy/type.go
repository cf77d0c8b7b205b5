package policy

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Attribute is an attribute of an entity or a field of a record.
type Attribute struct {
	Name     types.String
	Type     Type
	Optional bool
}

// Type is the declared type of a value. A common type is replaced by its definition.
type Type struct {
	Kind       Kind
	Entity     types.EntityType // for KindEntity: the type that it refers to
	Element    *Type            // for KindSet: the type of the members
	Attributes []Attribute      // for KindRecord: the fields, sorted by name
}

// Kind is the kind of a Cedar type.
type Kind string

// The kinds of types.
const (
	KindBool     Kind = "Bool"
	KindLong     Kind = "Long"
	KindString   Kind = "String"
	KindEntity   Kind = "Entity"
	KindSet      Kind = "Set"
	KindRecord   Kind = "Record"
	KindIPAddr   Kind = "ipaddr"
	KindDecimal  Kind = "decimal"
	KindDatetime Kind = "datetime"
	KindDuration Kind = "duration"
)

var kinds = [...]Kind{
	schema.Bool: KindBool, schema.Long: KindLong, schema.String: KindString,
	schema.Reference: KindEntity, schema.Set: KindSet, schema.Record: KindRecord,
	schema.IP: KindIPAddr, schema.Decimal: KindDecimal, schema.Datetime: KindDatetime, schema.Duration: KindDuration,
}

func copyType(declared *schema.Type) *Type {
	if declared == nil {
		return nil
	}
	return &Type{Kind: kinds[declared.Kind], Entity: declared.Entity, Element: copyType(declared.Elem), Attributes: copyAttributes(declared)}
}

func copyAttributes(record *schema.Type) []Attribute {
	var attributes []Attribute
	for _, name := range record.Names {
		field := record.Fields[name]
		attributes = append(attributes, Attribute{Name: name, Type: *copyType(field.Type), Optional: field.Optional})
	}
	return attributes
}
