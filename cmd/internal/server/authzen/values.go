package authzen

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// readRecord reads those members of an object that the record type declares.
// Other members may hold JSON that Cedar has no value for, and are not looked at. A null counts as left out.
func readRecord(object *jsontree.Node, record *schema.Type) (types.Record, error) {
	fields := types.RecordMap{}
	for i := range object.Items {
		member := &object.Items[i]
		name := types.String(member.Key)
		if declared := record.Field(name); declared != nil && member.Given() {
			var err error
			if fields[name], err = readValue(member, declared); err != nil {
				return types.Record{}, fmt.Errorf("`%s`: %w", member.Key, err)
			}
		}
	}
	return types.NewRecord(fields), nil
}

// recordCache keeps each object that a call has read, so that a default shared by 1,000 evaluations is read once.
type recordCache map[typedObject]readObject

type typedObject struct {
	object *jsontree.Node
	as     *schema.Type
}

type readObject struct {
	record types.Record
	err    error
}

// extend returns the record with those members of the object added that the type declares. The object may be nil.
func (cache *recordCache) extend(record types.Record, object *jsontree.Node, t *schema.Type) (types.Record, error) {
	if !object.Given() {
		return record, nil
	}
	read, found := (*cache)[typedObject{object, t}]
	if !found {
		if *cache == nil {
			*cache = recordCache{}
		}
		read.record, read.err = readRecord(object, t)
		(*cache)[typedObject{object, t}] = read
	}
	if read.err != nil || record.Len() == 0 {
		return read.record, read.err
	}
	fields := record.Map()
	for name, value := range read.record.All() {
		if earlier, given := fields[name]; given && !earlier.Equal(value) {
			return record, fmt.Errorf("`%s` is given twice in this request, with different values", string(name))
		}
		fields[name] = value
	}
	return types.NewRecord(fields), nil
}

func readValue(node *jsontree.Node, t *schema.Type) (types.Value, error) {
	value, err := convert(node, t)
	if err != nil {
		return nil, err
	}
	if mismatches := t.Check(value); mismatches != nil {
		return nil, mismatches[0]
	}
	return value, nil
}

// convert reads Cedar's JSON, and also the forms that a client which knows nothing of Cedar would send:
// a bare id for an entity, or a number for a decimal.
func convert(node *jsontree.Node, t *schema.Type) (types.Value, error) {
	switch {
	case t.Is(schema.Record) && node.Is(jsontree.Object):
		return readRecord(node, t)
	case t.Is(schema.Set) && node.Is(jsontree.Array):
		members := make([]types.Value, len(node.Items))
		for i := range node.Items {
			var err error
			if members[i], err = convert(&node.Items[i], t.Elem); err != nil {
				return nil, fmt.Errorf("a member of the set: %w", err)
			}
		}
		return types.NewSet(members...), nil
	case t.Is(schema.Reference) && (node.Is(jsontree.String) || node.Is(jsontree.Object)):
		return convertReference(node, t.Entity)
	case t.Is(schema.Decimal) && node.Is(jsontree.Number):
		text := node.Text
		if !strings.Contains(text, ".") {
			text += ".0"
		}
		return cedarjson.ParseExtension(schema.Decimal, text)
	}
	return cedarjson.Value(node, t)
}

func convertReference(node *jsontree.Node, declared types.EntityType) (types.Value, error) {
	if node.Is(jsontree.Object) {
		uid, err := cedarjson.UID(node)
		if string(uid.Type) == shortName(declared) {
			uid.Type = declared
		}
		return uid, err
	}
	// Text such as User::"alice" is refused. Read as a uid, it would let an entity with that id pass for alice.
	// Read as an id, it would hide the caller's mistake.
	if strings.Contains(node.Text, `::"`) {
		return nil, errors.New(`give the entity as its bare id or as {"type", "id"}, not in Cedar's syntax`)
	}
	return types.NewEntityUID(declared, types.String(node.Text)), nil
}
