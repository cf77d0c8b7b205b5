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

// Section says where in an entity a part lies.
type Section uint8

// The sections. InEntity stands for the entity as a whole.
const (
	InEntity Section = iota
	InAttrs
	InTags
	InParents
)

// Fault is bad data in one part of an entity. It fails the requests that read that part and no others,
// so one bad row spoils nothing else in its batch.
type Fault struct {
	Section Section
	Path    []types.String // the attribute or tag, then record fields
	Cause   string
	// Mismatch says that the value is valid Cedar but breaks the schema, such as a string where a Long is declared.
	// A request that is not strict can still decide with it. Any other fault leaves no value to decide with.
	Mismatch bool
	// LeftOut says that the mismatch is in data that the Entity does not hold, such as an attribute under a misspelt key.
	// Checking the result of Entity.Cedar against the schema would not find it again.
	LeftOut bool
}

// Broken returns an entity of which nothing can be read.
func Broken(s *schema.Schema, uid types.EntityUID, cause string) *Entity {
	return &Entity{UID: uid, Exists: true, Known: WholeEntity, Faults: []Fault{{Cause: cause}}, Shape: ShapeOf(s, uid.Type)}
}

// Describe names the entity, the part and the cause.
func (f *Fault) Describe(uid types.EntityUID) string {
	switch f.Section {
	case InAttrs:
		return fmt.Sprintf("entity %.200s, attribute `%s`: %s", uid, schema.JoinPath(f.Path), f.Cause)
	case InTags:
		return fmt.Sprintf("entity %.200s, tag `%s`: %s", uid, schema.JoinPath(f.Path), f.Cause)
	case InParents:
		return fmt.Sprintf("entity %.200s, parents: %s", uid, f.Cause)
	default:
		return fmt.Sprintf("entity %.200s: %s", uid, f.Cause)
	}
}

// FaultIn returns a fault in the given parts, or nil. It returns a mismatch only if there is no worse fault.
func (e *Entity) FaultIn(parts *Parts) *Fault {
	var mismatch *Fault
	for i := range e.Faults {
		switch fault := &e.Faults[i]; {
		case !fault.readBy(parts):
		case !fault.Mismatch:
			return fault
		case mismatch == nil:
			mismatch = fault
		}
	}
	return mismatch
}

func (f *Fault) readBy(parts *Parts) bool {
	path := f.Path
	if !f.Mismatch {
		path = path[:min(len(path), 1)] // A field that cannot be read makes the whole attribute or tag unreadable.
	}
	switch f.Section {
	case InAttrs:
		return parts.reaches(path)
	case InTags:
		return parts.tagsAsFields().reaches(path)
	case InParents:
		return parts.Parents
	default:
		return true
	}
}

// check records where the known parts break the schema.
func (e *Entity) check(s *schema.Schema) {
	declared := s.Entity(e.UID.Type)
	if declared == nil {
		e.Faults = append(e.Faults, Fault{Cause: "the schema does not declare its type", Mismatch: true})
		declared = &schema.Entity{Attrs: &schema.Type{Kind: schema.Record}}
	}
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
	for _, parent := range e.Parents {
		if fault := checkParent(s, declared, parent); fault != nil {
			e.Faults = append(e.Faults, *fault)
			break
		}
	}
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

// Cacheable returns the entity without the parts that a cache must not keep, or nil if nothing is left.
//
//   - A faulty part becomes unknown, so that the next request to read it asks the source again.
//     A mismatch is kept, unless strict is set.
//   - An absent entity with a near miss is never kept, since Redis stores an absence without its faults.
//   - In is dropped. It depends on other entities, and an event for one of those would not invalidate this one.
func (e *Entity) Cacheable(s *schema.Schema, strict bool) *Entity {
	fails := func(fault Fault) bool { return strict || !fault.Mismatch || !e.Exists }
	if e.In == nil && !slices.ContainsFunc(e.Faults, fails) {
		return e
	}
	kept := *e
	kept.In, kept.Faults = nil, nil
	known := *e.Known
	kept.Known = &known
	for _, fault := range e.Faults {
		switch {
		case !fails(fault):
			kept.Faults = append(kept.Faults, fault)
		case fault.Section == InEntity:
			return nil
		case fault.Section == InParents:
			kept.Parents, known.Parents = nil, false
		case fault.Section == InAttrs:
			if known.All {
				known.All, known.Fields = false, listFields(e.Attrs, s.Entity(e.UID.Type))
			}
			known.Fields = without(known.Fields, fault.Path[0])
		default:
			if known.AllTags != nil {
				known.AllTags, known.Tags = nil, listFields(e.Tags, nil)
			}
			known.Tags = without(known.Tags, fault.Path[0])
		}
	}
	kept.Attrs, kept.Tags = keepKnown(e.Attrs, known.Field), keepKnown(e.Tags, known.Tag)
	return &kept
}

// listFields names each field of a record that is known whole, and each declared attribute that it lacks.
func listFields(record types.Record, declared *schema.Entity) []Field {
	names := slices.Collect(record.Keys())
	if declared != nil {
		names = append(names, declared.Attrs.Names...)
	}
	slices.Sort(names)
	var fields []Field
	for _, name := range slices.Compact(names) {
		fields = append(fields, Field{name, WholeValue})
	}
	return fields
}

func without(fields []Field, name types.String) []Field {
	return slices.DeleteFunc(slices.Clone(fields), func(field Field) bool { return field.Name == name })
}

func keepKnown(record types.Record, known func(types.String) *Parts) types.Record {
	return CutRecord(record, func(name types.String) *Parts {
		if known(name) == nil {
			return nil
		}
		return WholeValue
	})
}
