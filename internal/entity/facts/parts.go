// Package facts is the language that the engine, the cache and the sources share:
// a Want names parts of an entity, an Entity holds the parts that are known, and a Source turns one into the other.
package facts

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Parts is a trie of the parts of an entity or value that are read. An empty Want asks whether
// an entity or field is there, and for the field's value unless that is a set or a record.
//
// A Want does not know types. Where a field turns out to be an entity reference, the Want under it
// describes the referenced entity: no answer has to cover that, but a source may read ahead along it.
type Parts struct {
	All    bool    // the whole value, or every attribute of an entity; references are not followed
	Fields []Field // attributes or record fields, sorted by name

	Members   []types.Value // of a set: which of these it holds
	AnyMember bool          // of a set: any one member, to tell whether it is empty

	Tags    []Field // sorted by name
	AllTags *Parts  // every tag, whole; the Want is what is read behind each

	// Parents asks for the direct parents. The walk goes on from there, so a source may read ahead to all ancestors.
	Parents bool
	// Ancestors are the entities that the walk looks for, for a source that cannot list parents.
	Ancestors []types.EntityUID

	Later Later
}

// Field is an attribute, record field or tag, and what is read of it.
type Field struct {
	Name  types.String
	Parts *Parts
}

// Later tells a source that reads ahead what a later round will ask, once values that are not loaded yet are known.
type Later struct {
	Probe     bool   // the set will be probed
	MembersAt []Path // where the values to probe for lie, as far as they lie at plain paths
	Tag       *Parts // what will be read of a tag whose name is computed
}

// Path is the value reached from an entity through attributes and record fields.
type Path struct {
	From  types.EntityUID
	Attrs []types.String
}

// Shared Wants, which nothing may change.
var (
	// Presence is the empty Want.
	Presence = &Parts{}
	// WholeValue asks for all of a value.
	WholeValue = &Parts{All: true}
	// OnlyParents asks for the direct parents.
	OnlyParents = &Parts{Parents: true}
	// WholeEntity asks for every attribute, tag and direct parent.
	WholeEntity = &Parts{All: true, AllTags: Presence, Parents: true}
)

// Field returns what is wanted of a field, or nil.
func (w *Parts) Field(name types.String) *Parts {
	if w.All {
		return WholeValue
	}
	return find(w.Fields, name)
}

// Tag returns what is wanted of a tag, or nil.
func (w *Parts) Tag(name types.String) *Parts {
	if w.AllTags != nil {
		return WholeValue
	}
	return find(w.Tags, name)
}

func find(fields []Field, name types.String) *Parts {
	if at, found := search(fields, name); found {
		return fields[at].Parts
	}
	return nil
}

func search(fields []Field, name types.String) (int, bool) {
	low, high := 0, len(fields)
	for low < high {
		if middle := (low + high) / 2; fields[middle].Name < name {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(fields) && fields[low].Name == name
}

// Add makes w ask for what other does too. It keeps no pointer into other.
func (w *Parts) Add(other *Parts) {
	w.All = w.All || other.All
	w.AnyMember = w.AnyMember || other.AnyMember
	w.Parents = w.Parents || other.Parents
	w.Later.Probe = w.Later.Probe || other.Later.Probe
	w.Fields = addFields(w.Fields, other.Fields)
	w.Tags = addFields(w.Tags, other.Tags)
	w.AllTags = addOptional(w.AllTags, other.AllTags)
	w.Later.Tag = addOptional(w.Later.Tag, other.Later.Tag)
	w.Members = append(w.Members, lacking(w.Members, other.Members)...)
	if len(other.Ancestors) > 0 {
		w.Ancestors = append(w.Ancestors, other.Ancestors...)
		slices.SortFunc(w.Ancestors, schema.CompareUIDs)
		w.Ancestors = slices.Compact(w.Ancestors)
	}
	for _, path := range other.Later.MembersAt {
		if !slices.ContainsFunc(w.Later.MembersAt, func(p Path) bool { return p.From == path.From && slices.Equal(p.Attrs, path.Attrs) }) {
			w.Later.MembersAt = append(w.Later.MembersAt, path)
		}
	}
}

func addFields(fields, others []Field) []Field {
	for _, other := range others {
		at, found := search(fields, other.Name)
		if !found {
			fields = slices.Insert(fields, at, Field{other.Name, &Parts{}})
		}
		fields[at].Parts.Add(other.Parts)
	}
	return fields
}

func addOptional(w, other *Parts) *Parts {
	if other == nil {
		return w
	}
	if w == nil {
		w = &Parts{}
	}
	w.Add(other)
	return w
}

// Union returns a new Want that asks for what any of the given ones does.
func Union(wants ...*Parts) *Parts {
	union := &Parts{}
	for _, want := range wants {
		union.Add(want)
	}
	return union
}

// lacking returns the values that are not in have.
func lacking(have, values []types.Value) []types.Value {
	if len(have) == 0 || len(values) == 0 {
		return values
	}
	holds := func(value types.Value) bool { return slices.ContainsFunc(have, value.Equal) }
	if len(values) > 8 {
		holds = types.NewSet(have...).Contains
	}
	var missing []types.Value
	for _, value := range values {
		if !holds(value) {
			missing = append(missing, value)
		}
	}
	return missing
}

// reaches reports whether reading w touches the field at path.
func (w *Parts) reaches(path []types.String) bool {
	for _, name := range path {
		if w = w.Field(name); w == nil {
			return false
		}
	}
	return true
}
