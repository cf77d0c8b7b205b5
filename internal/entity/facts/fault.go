package facts

import (
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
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
	return &Entity{UID: uid, Exists: true, Known: WholeEntity, Faults: []Fault{{Cause: cause}}, TypeHash: TypeHashOf(s, uid.Type)}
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
		case !fault.readBy(e, parts):
		case !fault.Mismatch:
			return fault
		case mismatch == nil:
			mismatch = fault
		}
	}
	return mismatch
}

func (f *Fault) readBy(e *Entity, parts *Parts) bool {
	switch f.Section {
	case InAttrs:
		return parts.reaches(f.spoiledIn(e.Attrs))
	case InTags:
		return parts.tagsAsFields().reaches(f.spoiledIn(e.Tags))
	case InParents:
		return parts.Parents
	default:
		return true
	}
}

// spoiledIn returns the path of all that the fault spoils. A source may leave out just a field that it cannot read,
// or a record around that field, whose other fields are then lost too.
func (f *Fault) spoiledIn(record types.Record) []types.String {
	if f.Mismatch {
		return f.Path
	}
	for i, name := range f.Path {
		value, _ := record.Get(name)
		var held bool
		if record, held = value.(types.Record); !held {
			return f.Path[:i+1]
		}
	}
	return f.Path
}
