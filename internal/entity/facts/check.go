package facts

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// check records where the known parts break the schema.
func (e *Entity) check(s *schema.Schema) {
	declared := s.Entity(e.UID.Type)
	if declared == nil {
		e.Faults = append(e.Faults, Fault{Cause: "the schema does not declare its type", Mismatch: true})
		declared = &schema.Entity{Attrs: &schema.Type{Kind: schema.Record}}
	}
	if e.Known != OnlyParents || e.Attrs.Len()+e.Tags.Len() > 0 { // Most entities are ancestors, which have no values.
		e.checkValues(declared)
	}
	for _, parent := range e.Parents {
		if fault := checkParent(s, declared, parent); fault != nil {
			e.Faults = append(e.Faults, *fault)
			break
		}
	}
}

func (e *Entity) checkValues(declared *schema.Entity) {
	mismatches := declared.Attrs.CheckPart(e.Attrs, func(name types.String) bool { return e.Known.Field(name) != nil })
	if len(mismatches)+len(e.Faults) > 0 {
		// Fields in the wrong letter case come first, since they explain why a required attribute is missing.
		mismatches = append(wrongCaseFields(declared.Attrs, e.Attrs, e.unreadableAttrs()...), mismatches...)
	}
	for _, mismatch := range mismatches {
		e.addMismatch(InAttrs, e.Known, mismatch)
	}
	for name, value := range e.Tags.All() {
		mismatches := []schema.Mismatch{{Cause: "the schema declares no tags for this type"}}
		if declared.Tags != nil {
			mismatches = declared.Tags.Check(value)
		}
		if record, isRecord := value.(types.Record); isRecord && mismatches != nil {
			mismatches = append(wrongCaseFields(declared.Tags, record), mismatches...)
		}
		for _, mismatch := range mismatches {
			mismatch.Path = slices.Insert(mismatch.Path, 0, name)
			e.addMismatch(InTags, e.Known.tagsAsFields(), mismatch)
		}
	}
	e.checkWritable(InAttrs, e.Attrs)
	e.checkWritable(InTags, e.Tags)
}

func (e *Entity) unreadableAttrs() []types.String {
	var names []types.String
	for _, fault := range e.Faults {
		if fault.Section == InAttrs {
			names = append(names, fault.Path[0])
		}
	}
	return names
}

func (e *Entity) addMismatch(section Section, known *Parts, mismatch schema.Mismatch) {
	if known.reaches(mismatch.Path) {
		e.Faults = append(e.Faults, Fault{Section: section, Path: mismatch.Path, Cause: mismatch.Cause, Mismatch: true})
	}
}

func checkParent(s *schema.Schema, declared *schema.Entity, parent types.EntityUID) *Fault {
	if !slices.Contains(declared.Ancestors, parent.Type) {
		cause := fmt.Sprintf("the schema does not let it be a member of `%.100s`", parent.Type)
		if s.Entity(parent.Type) == nil {
			cause += suggest.Hint(parent.Type, slices.Values(declared.Ancestors))
		}
		return &Fault{Section: InParents, Mismatch: true, Cause: cause}
	}
	if err := s.CheckUID(parent); err != nil {
		return &Fault{Section: InParents, Mismatch: true, Cause: err.Error()}
	}
	return nil
}

// checkWritable adds a fault for each value that would change if it were written as JSON and read back.
func (e *Entity) checkWritable(section Section, record types.Record) {
	for name, value := range record.All() {
		if cause := Unwritable(value); cause != "" {
			e.Faults = append(e.Faults, Fault{Section: section, Path: []types.String{name}, Cause: cause})
		}
	}
}

// Unwritable says why Cedar's JSON cannot hold a value unchanged, or returns "".
func Unwritable(value types.Value) string {
	switch value := value.(type) {
	case types.String:
		if !utf8.ValidString(string(value)) {
			return "the text is not UTF-8"
		}
	case types.EntityUID:
		return Unwritable(value.ID)
	case types.Set:
		for member := range value.All() {
			if cause := Unwritable(member); cause != "" {
				return cause
			}
		}
	case types.Record:
		for name, field := range value.All() {
			if cedarjson.IsReserved(name) {
				return fmt.Sprintf("`%s` is reserved and cannot be a field of a record", string(name))
			}
			if cause := Unwritable(field); cause != "" {
				return cause
			}
		}
	}
	return ""
}
