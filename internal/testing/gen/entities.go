package gen

import (
	"math"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// The pools are small, so that comparisons often hold. All types share the ids, so that confusing two types shows.
// Some differ only by case, accent or a trailing space, which a database's collation may ignore.
// Each id can also be stored as a key of two columns.
var (
	ids        = []types.String{"1/a", "1/A", "1/a ", "1/á", "2/a", "2/o'é%2F"}
	words      = []types.String{"red", "red", "Red", "réd", "red ", "green", "", `5% "off"*`}
	extensions = map[schema.Kind][]string{
		schema.IP:       {"10.0.0.1", "10.0.0.0/8", "10.1.0.0/16", "127.0.0.1", "224.0.0.1", "::1"},
		schema.Decimal:  {"0.0", "1.5", "-2.25", "99.9999"},
		schema.Datetime: {"2024-02-29", "2025-06-01T12:30:00Z", "2025-06-01T13:30:00.250Z", "2030-01-01"},
		schema.Duration: {"0ms", "1h", "-30m", "2d12h"},
	}
)

// UIDs lists every entity that a case may hold.
func UIDs() []types.EntityUID {
	var uids []types.EntityUID
	for _, entity := range storedTypes() {
		for _, id := range ids {
			uids = append(uids, types.NewEntityUID(entity.Name, id))
		}
	}
	return uids
}

func storedTypes() []*schema.Entity {
	return slices.DeleteFunc(Schema().Entities(), func(entity *schema.Entity) bool { return entity.Enum != nil })
}

// NewEntities generates entities. It leaves some out, so that some references and parents lead to no entity.
func NewEntities(seed uint64, o Options) types.EntityMap {
	d := newRandom(seed, entityStream)
	missing := pick(d, 0, 10, 15, 30)
	store := types.EntityMap{}
	for _, uid := range UIDs() {
		if d.chance(missing) {
			continue
		}
		entity := d.entity(uid, o.Cycles)
		if o.Mismatches {
			entity = d.mismatchedEntity(entity)
		}
		store[uid] = entity
	}
	return store
}

func (d random) entity(uid types.EntityUID, cycles bool) types.Entity {
	declared := Schema().Entity(uid.Type)
	attrs := d.fields(declared.Attrs)
	attrs[Secret] = types.String(SecretValue)
	tags := types.RecordMap{}
	for _, key := range words {
		if declared.Tags != nil && d.chance(55) {
			tags[key] = d.value(declared.Tags)
		}
	}
	var parents []types.EntityUID
	for _, parent := range UIDs() {
		mayBeAbove := slices.Contains(declared.Parents, parent.Type) && (cycles || parent.Type != uid.Type || parent.ID > uid.ID)
		if mayBeAbove && d.chance(28) {
			parents = append(parents, parent)
		}
	}
	return types.Entity{UID: uid, Attributes: types.NewRecord(attrs), Tags: types.NewRecord(tags), Parents: types.NewEntityUIDSet(parents...)}
}

func (d random) request() types.Request {
	kind := pick(d, requestTypes()...)
	return types.Request{
		Principal: d.uid(kind.Principal), Action: kind.Action, Resource: d.uid(kind.Resource),
		Context: types.NewRecord(d.fields(Schema().Action(kind.Action).Context)),
	}
}

func requestTypes() []schema.RequestType {
	var all []schema.RequestType
	for _, action := range Schema().Actions() {
		all = slices.AppendSeq(all, action.RequestTypes())
	}
	return all
}

func (d random) uid(name types.EntityType) types.EntityUID {
	if enum := Schema().Entity(name).Enum; enum != nil {
		return types.NewEntityUID(name, pick(d, enum...))
	}
	return types.NewEntityUID(name, pick(d, ids...))
}

func (d random) value(t *schema.Type) types.Value {
	switch t.Kind {
	case schema.Bool:
		return types.Boolean(d.chance(50))
	case schema.Long:
		if d.chance(8) {
			return pick[types.Long](d, math.MaxInt64, math.MinInt64, 1<<53+1)
		}
		return types.Long(d.IntN(4) - 1)
	case schema.String:
		return pick(d, words...)
	case schema.Reference:
		return d.uid(t.Entity)
	case schema.Set:
		members := make([]types.Value, d.IntN(5))
		for i := range members {
			members[i] = d.value(t.Elem)
		}
		return types.NewSet(members...)
	case schema.Record:
		return types.NewRecord(d.fields(t))
	default:
		return must(cedarjson.ParseExtension(t.Kind, pick(d, extensions[t.Kind]...)))
	}
}

func (d random) fields(record *schema.Type) types.RecordMap {
	fields := types.RecordMap{}
	for _, name := range record.Names {
		if field := record.Fields[name]; !field.Optional || d.chance(70) {
			fields[name] = d.value(field.Type)
		}
	}
	return fields
}

func (d random) mismatchedEntity(entity types.Entity) types.Entity {
	entity.Attributes, entity.Tags = d.mismatchedRecord(entity.Attributes), d.mismatchedRecord(entity.Tags)
	// An Org has no parents, so this makes no cycle.
	if entity.UID.Type != "Org" && d.chance(15) {
		entity.Parents = types.NewEntityUIDSet(append(entity.Parents.Slice(), d.uid("Org"))...)
	}
	// Nothing else leads from a folder or document to a group, nor back.
	if (entity.UID.Type == "Document" || entity.UID.Type == "Folder") && d.chance(15) {
		entity.Parents = types.NewEntityUIDSet(append(entity.Parents.Slice(), d.uid("Group"))...)
	}
	return entity
}

func (d random) mismatchedRecord(record types.Record) types.Record {
	fields := types.RecordMap{}
	for _, name := range slices.Sorted(record.Keys()) {
		value, _ := record.Get(name)
		if name == Secret {
			fields[name] = value
		} else if !d.chance(4) {
			fields[name] = d.mismatchedValue(value)
		}
	}
	if d.chance(15) {
		fields[pick[types.String](d, "extra", "owner", "name", "red")] = d.value(d.anyType())
	}
	return types.NewRecord(fields)
}

func (d random) mismatchedValue(value types.Value) types.Value {
	if d.chance(4) {
		return d.value(d.anyType())
	}
	switch value := value.(type) {
	case types.Record:
		return d.mismatchedRecord(value)
	case types.Set:
		if d.chance(10) {
			return types.NewSet(append(value.Slice(), d.value(d.anyType()))...)
		}
	case types.EntityUID:
		if d.chance(5) {
			return pick(d, UIDs()...)
		}
		if d.chance(5) && Schema().Entity(value.Type).Enum == nil { // An inlined copy, which `.` reads as it would the entity.
			fields := d.fields(Schema().Entity(value.Type).Attrs)
			delete(fields, Secret)
			return types.NewRecord(fields)
		}
	}
	return value
}
