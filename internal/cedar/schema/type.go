package schema

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Kind is the kind of a Cedar type or value.
type Kind uint8

// The kinds. None is that of no value at all.
const (
	None Kind = iota
	Bool
	Long
	String
	Reference
	Set
	Record
	IP
	Decimal
	Datetime
	Duration
)

var kindNames = [...]string{"nothing", "Bool", "Long", "String", "entity", "Set", "record", "ipaddr", "decimal", "datetime", "duration"}

func (k Kind) String() string { return kindNames[k] }

// KindOf returns the kind of a value.
func KindOf(value types.Value) Kind {
	switch value.(type) {
	case types.Boolean:
		return Bool
	case types.Long:
		return Long
	case types.String:
		return String
	case types.EntityUID:
		return Reference
	case types.Set:
		return Set
	case types.Record:
		return Record
	case types.IPAddr:
		return IP
	case types.Decimal:
		return Decimal
	case types.Datetime:
		return Datetime
	case types.Duration:
		return Duration
	}
	return None
}

// Type is the declared type of a value. Its methods take a nil Type as "undeclared".
type Type struct {
	Kind   Kind
	Entity types.EntityType       // of a Reference
	Enum   []types.String         // of a Reference to an enumerated type
	Elem   *Type                  // of a Set
	Fields map[types.String]Field // of a Record
	Names  []types.String         // of a Record: its fields, sorted
}

// Field is an attribute of an entity or record.
type Field struct {
	Type     *Type
	Optional bool
}

// Is reports whether the type is declared and of the given kind.
func (t *Type) Is(kind Kind) bool { return t != nil && t.Kind == kind }

// Field returns the type of a record's field, or nil.
func (t *Type) Field(name types.String) *Type {
	if t == nil {
		return nil
	}
	return t.Fields[name].Type
}

// Element returns the type of a set's members, or nil.
func (t *Type) Element() *Type {
	if t == nil {
		return nil
	}
	return t.Elem
}

func (t *Type) String() string {
	switch {
	case t.Is(Reference):
		return string(t.Entity)
	case t.Is(Set):
		return "Set<" + t.Elem.String() + ">"
	case t == nil:
		return "undeclared"
	}
	return t.Kind.String()
}

// Mismatch is a place where a value breaks its type.
type Mismatch struct {
	Path    []types.String // record fields, outermost first
	Missing bool           // a required field is not there
	Cause   string         // never holds the value, which may be private
}

func (m Mismatch) Error() string {
	if len(m.Path) == 0 {
		return m.Cause
	}
	return fmt.Sprintf("attribute `%s`: %s", JoinPath(m.Path), m.Cause)
}

// JoinPath writes a path of fields for a message.
func JoinPath(path []types.String) string {
	names := make([]string, len(path))
	for i, name := range path {
		names[i] = fmt.Sprintf("%.100s", string(name))
	}
	return strings.Join(names, ".")
}

// Check returns every field in which the value breaks the type. A set with bad members counts once.
func (t *Type) Check(value types.Value) []Mismatch {
	if kind := KindOf(value); kind != t.Kind {
		return []Mismatch{{Cause: fmt.Sprintf("expected %s, got %s", t, kind)}}
	}
	switch value := value.(type) {
	case types.EntityUID:
		if value.Type != t.Entity {
			return []Mismatch{{Cause: fmt.Sprintf("expected %s, got %.100s", t, value.Type)}}
		}
		if err := checkEnum(t.Enum, value); err != nil {
			return []Mismatch{{Cause: err.Error()}}
		}
	case types.Set:
		for member := range value.All() {
			if found := t.Elem.Check(member); found != nil {
				return []Mismatch{{Cause: "a member of the set: " + found[0].Error()}}
			}
		}
	case types.Record:
		return t.CheckRecord(value)
	}
	return nil
}

// CheckRecord is Check for a record type.
func (t *Type) CheckRecord(record types.Record) []Mismatch {
	return t.CheckPart(record, func(types.String) bool { return true })
}

// CheckPart is CheckRecord for a record of which only some fields were read. A field that was not read is not missing.
func (t *Type) CheckPart(record types.Record, read func(types.String) bool) []Mismatch {
	var found []Mismatch
	declared := 0
	for _, name := range t.Names {
		value, present := record.Get(name)
		if !present {
			if read(name) && !t.Fields[name].Optional {
				found = append(found, Mismatch{Path: []types.String{name}, Missing: true, Cause: "the schema requires it, but it is missing"})
			}
			continue
		}
		declared++
		for _, inner := range t.Fields[name].Type.Check(value) {
			inner.Path = slices.Insert(inner.Path, 0, name)
			found = append(found, inner)
		}
	}
	if declared == record.Len() {
		return found
	}
	for _, name := range slices.Sorted(record.Keys()) {
		if t.Field(name) == nil {
			found = append(found, Mismatch{Path: []types.String{name}, Cause: "the schema does not declare it"})
		}
	}
	return found
}

// Hint suggests a field of a record type in place of a name that it lacks.
func (t *Type) Hint(name types.String) string { return suggest.Hint(name, maps.Keys(t.Fields)) }

// FieldHint suggests a name for a misspelt field. It looks in the action's context, and then in the records of all entities.
func (s *Schema) FieldHint(name types.String, action *Action) string {
	if hint := suggest.Hint(name, slices.Values(action.Context.appendNames(nil))); hint != "" {
		return hint
	}
	var names []types.String
	for _, entity := range s.entities {
		names = entity.Tags.appendNames(names)
		for _, attribute := range entity.Attrs.Fields {
			names = attribute.Type.appendNames(names)
		}
	}
	return suggest.Hint(name, slices.Values(names))
}

func (t *Type) appendNames(names []types.String) []types.String {
	if t == nil {
		return names
	}
	for name, field := range t.Fields {
		names = field.Type.appendNames(append(names, name))
	}
	return names
}
