package facts

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Parts is a trie of the parts of an entity or value that are read. An empty Parts asks whether the entity or field
// exists, and also for the field's value unless that is a set or a record.
//
// Parts does not know types. If a field turns out to be a reference, the Parts beneath it describes the entity that it
// refers to. For `resource.owner.level`, the resource's Parts has the field "owner", and beneath that "level".
// A source has to give only "owner", but may read ahead and also give the owner's "level".
type Parts struct {
	All    bool    // the whole value, or every attribute of an entity; references are not followed
	Fields []Field // attributes or record fields, sorted by name

	Members   []types.Value // of a set: a probe, which asks which of these it holds
	AnyMember bool          // of a set: any one member, to tell whether it is empty

	Tags    []Field // sorted by name
	AllTags *Parts  // asks for every tag, whole; it holds what is read of the entities that tags refer to

	// Parents asks for the direct parents. Their parents may be asked for next, so a source may read ahead to all ancestors.
	Parents bool
	// Ancestors are the right sides of the `in` tests. A source that cannot list parents answers for these instead.
	Ancestors []types.EntityUID

	Later Later
}

// Field is an attribute, record field or tag, and what is read of it.
type Field struct {
	Name  types.String
	Parts *Parts
}

// Later describes reads that depend on values that are not loaded yet, so that a source can read ahead.
// In `resource.viewers.contains(principal.team)`, the member to probe for is known only once the principal is loaded.
type Later struct {
	Probe     bool   // the set will be probed
	MembersAt []Path // the paths of the members to probe for; computed members are not listed
	Tag       *Parts // what will be read of a tag whose name is computed
}

// Path leads from an entity to a value, through attributes and record fields.
type Path struct {
	From  types.EntityUID
	Attrs []types.String
}

// These Parts are shared, so nothing may change them.
var (
	// Presence is the empty Parts, which asks whether something exists.
	Presence = &Parts{}
	// WholeValue asks for all of a value.
	WholeValue = &Parts{All: true}
	// OnlyParents asks for the direct parents.
	OnlyParents = &Parts{Parents: true}
	// WholeEntity asks for every attribute, tag and direct parent.
	WholeEntity = &Parts{All: true, AllTags: Presence, Parents: true}
)

// Field returns what is read of a field, or nil.
func (p *Parts) Field(name types.String) *Parts {
	if p.All {
		return WholeValue
	}
	return find(p.Fields, name)
}

// Tag returns what is read of a tag, or nil.
func (p *Parts) Tag(name types.String) *Parts {
	if p.AllTags != nil {
		return WholeValue
	}
	return find(p.Tags, name)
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

// Add extends p by all that other asks for. It keeps no pointer into other.
func (p *Parts) Add(other *Parts) {
	p.All = p.All || other.All
	p.AnyMember = p.AnyMember || other.AnyMember
	p.Parents = p.Parents || other.Parents
	p.Later.Probe = p.Later.Probe || other.Later.Probe
	p.Fields = addFields(p.Fields, other.Fields)
	p.Tags = addFields(p.Tags, other.Tags)
	p.AllTags = addOptional(p.AllTags, other.AllTags)
	p.Later.Tag = addOptional(p.Later.Tag, other.Later.Tag)
	p.Members = append(p.Members, lacking(p.Members, other.Members)...)
	if len(other.Ancestors) > 0 {
		p.Ancestors = append(p.Ancestors, other.Ancestors...)
		slices.SortFunc(p.Ancestors, schema.CompareUIDs)
		p.Ancestors = slices.Compact(p.Ancestors)
	}
	for _, path := range other.Later.MembersAt {
		if !slices.ContainsFunc(p.Later.MembersAt, func(p Path) bool { return p.From == path.From && slices.Equal(p.Attrs, path.Attrs) }) {
			p.Later.MembersAt = append(p.Later.MembersAt, path)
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

func addOptional(p, other *Parts) *Parts {
	if other == nil {
		return p
	}
	if p == nil {
		p = &Parts{}
	}
	p.Add(other)
	return p
}

// Union returns a new Parts that asks for all that the given ones ask for.
func Union(all ...*Parts) *Parts {
	union := &Parts{}
	for _, parts := range all {
		union.Add(parts)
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

// reaches reports whether reading p touches the field at path.
func (p *Parts) reaches(path []types.String) bool {
	for _, name := range path {
		if p = p.Field(name); p == nil {
			return false
		}
	}
	return true
}
