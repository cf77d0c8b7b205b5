// Package cedaragent reads and answers cedar-agent's POST /v1/is_authorized, so that its clients need only a new URL.
package cedaragent

import (
	"net/http"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// Request reads a request. Like cedar-agent, it ignores keys that it does not know.
func Request(d wire.Decoder, body *jsontree.Node) (engine.Request, error) {
	if !body.Is(jsontree.Object) {
		return engine.Request{}, wire.Fail(wire.BadRequest, "expected an object, got %s", body.Kind)
	}
	entities, err := joinEntities(body.Get("entities"), body.Get("additional_entities"))
	if err != nil {
		return engine.Request{}, err
	}
	native := jsontree.Node{Kind: jsontree.Object, Items: make([]jsontree.Node, 0, 5)}
	for _, node := range []*jsontree.Node{body.Get("principal"), body.Get("principal_token"), body.Get("action"), body.Get("resource"), body.Get("context"), entities} {
		if node != nil {
			native.Items = append(native.Items, *node)
		}
	}
	return d.Request(&native)
}

// joinEntities joins lists of entities, and returns nil if there are none. Of entities with the same uid, only the last is kept.
func joinEntities(lists ...*jsontree.Node) (*jsontree.Node, error) {
	var joined []jsontree.Node
	places := map[types.EntityUID]int{}
	for _, list := range lists {
		if !list.Given() {
			continue
		}
		if !list.Is(jsontree.Array) {
			return nil, wire.Fail(wire.BadRequest, "%s: expected an array of entities, got %s", list.Key, list.Kind)
		}
		for i, entity := range list.Items {
			uid, err := cedarjson.UID(entity.Get("uid"))
			if err != nil {
				return nil, wire.Fail(wire.BadRequest, "%s: item %d: uid: %v", list.Key, i, err)
			}
			if place, repeated := places[uid]; repeated {
				joined[place] = entity
			} else {
				places[uid], joined = len(joined), append(joined, entity)
			}
		}
	}
	if joined == nil {
		return nil, nil
	}
	return &jsontree.Node{Kind: jsontree.Array, Key: "entities", Items: joined}, nil
}

// AppendResult appends a decision.
func AppendResult(dst []byte, result *engine.Result) []byte {
	decision := "Deny"
	if result.Allow {
		decision = "Allow"
	}
	dst = jsontree.AppendString(append(dst, `{"decision":`...), decision)
	dst = jsontree.AppendArray(append(dst, `,"diagnostics":{"reason":`...), result.Reasons, jsontree.AppendString)
	dst = jsontree.AppendArray(append(dst, `,"errors":`...), result.Errors, func(dst []byte, e engine.PolicyError) []byte {
		return jsontree.AppendString(dst, "error occurred while evaluating policy `"+e.Policy+"`: "+e.Message)
	})
	return append(dst, "}}"...)
}

// AppendFailure appends a failure.
func AppendFailure(dst []byte, failure *wire.Failure) []byte {
	dst = jsontree.AppendString(append(dst, `{"reason":`...), http.StatusText(failure.Status()))
	dst = jsontree.AppendString(append(dst, `,"description":`...), failure.Message)
	return append(strconv.AppendInt(append(dst, `,"code":`...), int64(failure.Status()), 10), '}')
}
