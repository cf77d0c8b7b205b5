// Package cedarjson reads and writes Cedar's JSON for uids and values. Value reads with the help of a declared type,
// and AppendValue writes the explicit form, which can be read without a schema.
package cedarjson

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// ParseUID reads a uid in Cedar's syntax, such as User::"alice".
func ParseUID(text string) (types.EntityUID, error) {
	if !utf8.ValidString(text) {
		return types.EntityUID{}, fmt.Errorf("the entity uid %.100q is not UTF-8", text)
	}
	if name, quoted, found := strings.Cut(text, `::"`); found && isTypeName(name) {
		if id, closed := strings.CutSuffix(quoted, `"`); closed && !strings.ContainsAny(id, `"\`) {
			return types.NewEntityUID(types.EntityType(name), types.String(id)), nil
		}
	}
	var uid types.EntityUID
	if err := uid.UnmarshalCedar([]byte(text)); err != nil {
		return uid, fmt.Errorf(`%.100q is not an entity uid; write it as Type::"id"`, text)
	}
	return uid, nil
}

func isTypeName(name string) bool {
	_, err := types.NewEntityType(name)
	return err == nil
}

// UID reads a uid given as a Cedar string, as {"type","id"} or as {"__entity":{"type","id"}}.
func UID(node *jsontree.Node) (types.EntityUID, error) {
	if node.Is(jsontree.String) {
		return ParseUID(node.Text)
	}
	if inner := node.Get("__entity"); inner != nil {
		node = inner
	}
	name, id := node.Get("type"), node.Get("id")
	if !name.Is(jsontree.String) || !id.Is(jsontree.String) {
		return types.EntityUID{}, errors.New(`expected an entity uid, such as {"type": "User", "id": "alice"}, with both as strings`)
	}
	if !isTypeName(name.Text) {
		return types.EntityUID{}, fmt.Errorf("%.100q is not the name of an entity type", name.Text)
	}
	return types.NewEntityUID(types.EntityType(name.Text), types.String(id.Text)), nil
}

// Value reads a value. The declared type, which may be nil, serves only to recognise the implicit forms,
// such as "10.0.0.1" for an ipaddr. A value of another type is no error: it is read as Cedar would with no schema.
// An error means that the JSON is no Cedar value at all, and is a schema.Mismatch.
func Value(node *jsontree.Node, t *schema.Type) (types.Value, error) {
	value, err := decode(node, t)
	if err != nil {
		return nil, asMismatch(err)
	}
	return value, nil
}

func asMismatch(err error) schema.Mismatch {
	var mismatch schema.Mismatch
	if !errors.As(err, &mismatch) {
		mismatch.Cause = err.Error()
	}
	return mismatch
}

func decode(node *jsontree.Node, t *schema.Type) (types.Value, error) {
	switch node.Kind {
	case jsontree.Bool:
		return types.Boolean(node.Text == "true"), nil
	case jsontree.Number:
		number, err := strconv.ParseInt(node.Text, 10, 64)
		if err != nil {
			return nil, errors.New("Cedar's numbers are whole and fit in 64 bits; write a decimal as a string") //nolint:staticcheck // A proper name.
		}
		return types.Long(number), nil
	case jsontree.String:
		if IsExtension(t) {
			return ParseExtension(t.Kind, node.Text)
		}
		return types.String(node.Text), nil
	case jsontree.Array:
		members := make([]types.Value, len(node.Items))
		for i := range node.Items {
			var err error
			if members[i], err = decode(&node.Items[i], t.Element()); err != nil {
				return nil, errors.New("a member of the set: " + err.Error())
			}
		}
		return types.NewSet(members...), nil
	case jsontree.Object:
		return decodeObject(node, t)
	default:
		return nil, errors.New("null is not a Cedar value; leave an optional attribute out")
	}
}

func decodeObject(node *jsontree.Node, t *schema.Type) (types.Value, error) {
	escape := len(node.Items) == 1
	switch {
	case escape && node.Get("__entity") != nil, t.Is(schema.Reference) && node.Get("type") != nil && node.Get("id") != nil:
		return UID(node)
	case escape && node.Get("__extn") != nil:
		return decodeCall(node.Get("__extn"))
	case IsExtension(t) && node.Get("fn") != nil:
		return decodeCall(node)
	}
	fields := make(types.RecordMap, len(node.Items))
	for i := range node.Items {
		name := types.String(node.Items[i].Key)
		if IsReserved(name) {
			return nil, fmt.Errorf("`%s` is reserved and cannot be a field of a record", string(name))
		}
		value, err := decode(&node.Items[i], t.Field(name))
		if err != nil {
			mismatch := asMismatch(err)
			mismatch.Path = slices.Insert(mismatch.Path, 0, name)
			return nil, mismatch
		}
		fields[name] = value
	}
	return types.NewRecord(fields), nil
}

// IsReserved reports whether a record with this field could be read back as something else.
func IsReserved(name types.String) bool {
	return name == "__entity" || name == "__extn" || name == "__expr"
}
