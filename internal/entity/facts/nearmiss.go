package facts

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// A near miss is data under a name that is almost the right one: `Blocked` for the attribute `blocked`, or `User` for
// the type `App::User`. The right name then looks absent, and an absence can switch off a forbid.
// So a near miss is recorded as a Fault of the absent part.

// Misnamed holds the entities whose type the schema does not declare, by their LooseUID.
type Misnamed map[types.EntityUID]misnamedEntity

type misnamedEntity struct {
	uid   types.EntityUID
	place string
}

// LooseUID is equal for uids whose types differ only in namespace and letter case.
func LooseUID(uid types.EntityUID) types.EntityUID {
	name := string(uid.Type)
	return types.NewEntityUID(types.EntityType(strings.ToLower(name[strings.LastIndex(name, ":")+1:])), uid.ID)
}

// Add records an entity that a source gave, unless its type is declared.
// The place, such as " (entities.json:12)", is appended to the message and may be empty.
func (m Misnamed) Add(s *schema.Schema, uid types.EntityUID, place string) {
	if s.Entity(uid.Type) == nil && !schema.IsActionType(uid.Type) {
		m[LooseUID(uid)] = misnamedEntity{uid, place}
	}
}

// Cause describes the near miss for an entity that the source did not give, or returns "" if there is none.
func (m Misnamed) Cause(s *schema.Schema, uid types.EntityUID) string {
	if len(m) == 0 || s.Entity(uid.Type) == nil {
		return ""
	}
	given, found := m[LooseUID(uid)]
	if !found {
		return ""
	}
	return fmt.Sprintf("it is absent, but %.200s is given; write its type as `%s`%s", given.uid, uid.Type, given.place)
}

// Absent returns the facts of an entity that the source did not give.
func (m Misnamed) Absent(query *Query, uid types.EntityUID) *Entity {
	entity := Absent(query.Schema, uid)
	if cause := m.Cause(query.Schema, uid); cause != "" {
		// A strict query gets a faulty entity that exists. If it were absent, attributes that the request supplies could replace it.
		entity.Exists, entity.Faults = query.Strict, []Fault{{Cause: cause, Mismatch: true, LeftOut: true}}
	}
	return entity
}

// wrongCaseFields finds the declared fields, at any depth of a record, that are absent but given in another letter case.
// unreadable names more fields that were given, with values that are not Cedar's.
func wrongCaseFields(declared *schema.Type, record types.Record, unreadable ...types.String) []schema.Mismatch {
	if !declared.Is(schema.Record) {
		return nil
	}
	extra := slices.DeleteFunc(slices.AppendSeq(unreadable, record.Keys()), func(name types.String) bool { return declared.Field(name) != nil })
	slices.Sort(extra)
	var mismatches []schema.Mismatch
	for _, name := range declared.Names {
		value, present := record.Get(name)
		if inner, isRecord := value.(types.Record); isRecord {
			for _, mismatch := range wrongCaseFields(declared.Field(name), inner) {
				mismatch.Path = slices.Insert(mismatch.Path, 0, name)
				mismatches = append(mismatches, mismatch)
			}
		}
		near := func(given types.String) bool { return strings.EqualFold(string(given), string(name)) }
		if at := slices.IndexFunc(extra, near); at >= 0 && !present {
			cause := fmt.Sprintf("it is absent, but `%.100s` is given, in another letter case", string(extra[at]))
			mismatches = append(mismatches, schema.Mismatch{Path: []types.String{name}, Cause: cause})
		}
	}
	return mismatches
}

// meantKey returns the key of an entity's JSON that a key was probably meant as, or "": "attrs" for "Attributes".
func meantKey(key string) string {
	switch strings.ToLower(key) {
	case "attrs", "attr", "attributes", "attribute":
		return "attrs"
	case "parents", "parent":
		return "parents"
	case "tags", "tag":
		return "tags"
	}
	return ""
}

// misspeltKey describes a key that stands in place of the right one, or returns "".
func misspeltKey(entity *jsontree.Node) string {
	for _, item := range entity.Items {
		if meant := meantKey(item.Key); meant != "" && entity.Get(meant) == nil {
			return fmt.Sprintf("unknown key %q; did you mean `%s`?", item.Key, meant)
		}
	}
	return ""
}

// checkKeys adds a fault for data that is given only under a misspelt key, as when "attributes" stands beside "attrs".
func (e *Entity) checkKeys(entity *jsontree.Node) {
	for i := range entity.Items {
		node := &entity.Items[i]
		meant := meantKey(node.Key)
		if meant == "" || meant == node.Key {
			continue
		}
		fault := Fault{Mismatch: true, LeftOut: true}
		if meant == "parents" {
			if e.lacksAParentIn(node) {
				fault.Section, fault.Cause = InParents, fmt.Sprintf(`some are given under %q, which is not read; write "parents"`, node.Key)
				e.Faults = append(e.Faults, fault)
			}
			continue
		}
		if fault.Section = InAttrs; meant == "tags" {
			fault.Section = InTags
		}
		fault.Cause = fmt.Sprintf("it is given under %q, which is not read; write %q", node.Key, meant)
		for _, field := range node.Items {
			if node.Is(jsontree.Object) && entity.Get(meant).Get(field.Key) == nil {
				fault.Path = []types.String{types.String(field.Key)}
				e.Faults = append(e.Faults, fault)
			}
		}
	}
}

// lacksAParentIn reports whether a uid, or an array of them, names one that is not among the parents.
func (e *Entity) lacksAParentIn(node *jsontree.Node) bool {
	if node.Is(jsontree.Array) {
		return slices.ContainsFunc(node.Items, func(item jsontree.Node) bool { return e.lacksAParentIn(&item) })
	}
	parent, err := cedarjson.UID(node)
	return err == nil && !slices.Contains(e.Parents, parent)
}
