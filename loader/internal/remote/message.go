package remote

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// entitiesCall is one call for entities.
type entitiesCall struct {
	query *facts.Query
	parts map[types.EntityUID]*facts.Parts // what a partial answer holds
}

func newEntitiesCall(query *facts.Query) entitiesCall {
	parts := make(map[types.EntityUID]*facts.Parts, len(query.Needs))
	for _, need := range query.Needs {
		parts[need.UID] = facts.Coarsen(query.Schema, need)
	}
	return entitiesCall{query, parts}
}

func (c entitiesCall) encode() []byte {
	const usualBytesPerNeed = 160
	dst := append(make([]byte, 0, usualBytesPerNeed*len(c.query.Needs)), `{"uids":`...)
	dst = jsontree.AppendArray(dst, c.query.Needs, func(dst []byte, need facts.Need) []byte {
		return cedarjson.AppendUID(dst, need.UID)
	})
	dst = jsontree.AppendArray(append(dst, `,"needs":`...), c.query.Needs, func(dst []byte, need facts.Need) []byte {
		return appendParts(dst, c.parts[need.UID])
	})
	return append(dst, '}')
}

// appendParts writes the result of facts.Coarsen.
func appendParts(dst []byte, parts *facts.Parts) []byte {
	dst = appendNames(append(dst, `{"attrs":`...), parts.Fields, parts.All)
	probed := slices.DeleteFunc(slices.Clone(parts.Fields), func(field facts.Field) bool { return field.Parts.All })
	dst = jsontree.AppendList(append(dst, `,"probes":{`...), probed, func(dst []byte, set facts.Field) []byte {
		return jsontree.AppendArray(append(jsontree.AppendString(dst, set.Name), ':'), set.Parts.Members, cedarjson.AppendValue)
	})
	dst = appendNames(append(dst, `},"tags":`...), parts.Tags, parts.AllTags != nil)
	return append(strconv.AppendBool(append(dst, `,"parents":`...), parts.Parents), '}')
}

// appendNames writes an array of names, or true for all of them. With a string such as "all", a loader's test
// `name in attrs` would run without an error and leave attributes out.
func appendNames(dst []byte, fields []facts.Field, all bool) []byte {
	if all {
		return append(dst, "true"...)
	}
	return jsontree.AppendArray(dst, fields, func(dst []byte, field facts.Field) []byte { return jsontree.AppendString(dst, field.Name) })
}

func (c entitiesCall) decode(answer *jsontree.Node) ([]*facts.Entity, error) {
	items, err := arrayIn(answer, "entities")
	if err != nil {
		return nil, err
	}
	flag := answer.Get("partial")
	if flag != nil && !flag.Is(jsontree.Bool) {
		return nil, fmt.Errorf(`"partial" must be true or false, got %s`, flag.Kind)
	}
	partial := flag != nil && flag.Text == "true"
	known := func(uid types.EntityUID) *facts.Parts {
		if parts := c.parts[uid]; partial && parts != nil {
			return parts
		}
		return facts.WholeEntity
	}
	found := make([]*facts.Entity, len(items))
	for i := range items {
		// An entity with no readable uid may be any of those asked for, so none of them is known to be absent.
		if found[i], err = facts.Decode(c.query.Schema, &items[i], known); err != nil {
			return nil, fmt.Errorf("entities[%d]: %w", i, err)
		}
		if partial {
			found[i] = facts.DropUnasked(found[i])
		}
	}
	return facts.MatchToNeeds(c.query, found), nil
}

func encodeListing(name types.EntityType, after *types.String, limit int) []byte {
	dst := jsontree.AppendString([]byte(`{"list":{"type":`), name)
	if after != nil {
		dst = jsontree.AppendString(append(dst, `,"after":`...), *after)
	}
	return append(strconv.AppendInt(append(dst, `,"limit":`...), int64(limit), 10), "}}"...)
}

func decodeIDs(answer *jsontree.Node) ([]types.String, error) {
	items, err := arrayIn(answer, "ids")
	if err != nil {
		return nil, err
	}
	ids := make([]types.String, len(items))
	for i := range items {
		if !items[i].Is(jsontree.String) {
			return nil, fmt.Errorf("ids[%d]: expected a string, got %s", i, items[i].Kind)
		}
		ids[i] = types.String(items[i].Text)
	}
	return ids, nil
}

// parseAnswer reads the object that a loader sent.
func parseAnswer(data []byte) (*jsontree.Node, error) {
	answer, err := jsontree.Parse(bytes.TrimPrefix(data, []byte("\uFEFF")))
	if err != nil {
		return nil, fmt.Errorf("the answer cannot be read: %w", err)
	}
	if !answer.Is(jsontree.Object) {
		return nil, fmt.Errorf(`the answer is %s; expected an object, such as {"entities": []}`, answer.Kind)
	}
	return answer, nil
}

// arrayIn returns the items of an answer. If the answer also has an "error", it returns that instead.
func arrayIn(answer *jsontree.Node, key string) ([]jsontree.Node, error) {
	switch failure := answer.Get("error"); {
	case failure.Is(jsontree.String) && failure.Text != "":
		return nil, fmt.Errorf("the loader failed: %.300q", failure.Text)
	case failure.Given() && failure.Text != "false" && !failure.Is(jsontree.String):
		return nil, errors.New(`the loader failed: its answer has an "error"`)
	}
	array := answer.Get(key)
	if !array.Is(jsontree.Array) {
		return nil, fmt.Errorf("the answer has no %q array", key)
	}
	return array.Items, nil
}
