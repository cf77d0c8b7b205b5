// Package wire reads requests and writes answers in the JSON that the HTTP routes and the commands share.
// Start reading at Request in request.go and AppendResult in answer.go. Every error from reading a request is a [Failure].
package wire

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
	"github.com/shingle-authz/shingle/policy"
)

var requestKeys = []string{"principal", "principal_token", "action", "resource", "context", "entities", "consistency", "version", "explain"}

// Parse reads a body, which may have been sent from a file with a byte-order mark or in UTF-16.
func Parse(body []byte) (*jsontree.Node, error) {
	node, err := jsontree.Parse(body)
	if err != nil && len(body) > 1 && (body[0] >= utf8.RuneSelf || body[0] == 0 || body[1] == 0) {
		if body, err = textfile.Decode(body); err == nil {
			node, err = jsontree.Parse(body)
		}
	}
	switch {
	case errors.Is(err, jsontree.ErrTooDeep):
		return nil, Fail(OverLimit, "%v", err)
	case err != nil:
		return nil, badRequest(err)
	}
	return node, nil
}

// Decoder reads requests with one bundle's schema.
type Decoder struct {
	Bundle *policy.Bundle
	// Verify returns the principal of a token. If it is nil, a request may not have one.
	Verify func(token string) (Principal, error)
}

// Request reads a request in which everything is known.
func (d Decoder) Request(body *jsontree.Node) (engine.Request, error) {
	r := reader{decoder: d}
	err := r.read(body, requestKeys)
	return r.Request, err
}

// Query reads a request that may have unknowns. The extra keys are allowed, and left to the caller.
func (d Decoder) Query(body *jsontree.Node, extraKeys ...string) (engine.Query, error) {
	r := reader{decoder: d, allowUnknowns: true}
	err := r.read(body, slices.Concat(requestKeys, extraKeys))
	return r.Query, err
}

// SliceRequest reads a request and the shape that it asks for.
func (d Decoder) SliceRequest(body *jsontree.Node) (engine.Request, engine.Shape, error) {
	r := reader{decoder: d}
	if err := r.read(body, slices.Concat(requestKeys, []string{"shape"})); err != nil {
		return engine.Request{}, 0, err
	}
	switch shape := body.Get("shape"); {
	case !shape.Given(), shape.Text == "minimal":
		return r.Request, engine.Minimal, nil
	case shape.Text == "conforming":
		return r.Request, engine.Conforming, nil
	default:
		return engine.Request{}, 0, Fail(BadRequest, `shape: expected "minimal" or "conforming"`)
	}
}

// Batch reads {"requests": [...]}. It returns the requests that could be read, and one outcome for each item.
// The outcome of an unreadable item holds its error. The others are empty, and AppendBatch fills them in order.
func (d Decoder) Batch(body *jsontree.Node, limit int) ([]engine.Request, []engine.Outcome, error) {
	if err := body.Only("requests"); err != nil {
		return nil, nil, badRequest(err)
	}
	list := body.Get("requests")
	if !list.Is(jsontree.Array) {
		return nil, nil, Fail(BadRequest, `a batch needs "requests", an array`)
	}
	if len(list.Items) > limit {
		return nil, nil, Fail(OverLimit, "the batch has %d requests, and the limit is %d (max_batch)", len(list.Items), limit)
	}
	requests, outcomes := make([]engine.Request, 0, len(list.Items)), make([]engine.Outcome, len(list.Items))
	if d.Verify != nil {
		d = d.verifyingOnce()
	}
	for i := range list.Items {
		request, err := d.Request(&list.Items[i])
		if outcomes[i].Err = err; err == nil {
			requests = append(requests, request)
		}
	}
	return requests, outcomes, nil
}

// reader fills in a query. What is well formed but does not fit the schema is left for the engine to refuse.
type reader struct {
	engine.Query
	decoder       Decoder
	allowUnknowns bool
}

func (r *reader) read(body *jsontree.Node, keys []string) error {
	if err := body.Only(keys...); err != nil {
		return badRequest(err)
	}
	r.UnknownPrincipal, r.UnknownResource = r.allowUnknowns, r.allowUnknowns
	token := body.Get("principal_token")
	if token != nil {
		if err := r.readToken(token, body.Get("principal")); err != nil {
			return err
		}
	}
	for _, key := range requestKeys {
		// A null principal or resource is a mistake, so it is read and refused. Left out, it would mean "anyone".
		if node := body.Get(key); node.Given() || node != nil && r.allowUnknowns && (key == "principal" && token == nil || key == "resource") {
			if err := r.readMember(node); err != nil {
				return Fail(BadRequest, "%s: %v", key, err)
			}
		}
	}
	return nil
}

// readMember is called in the order of requestKeys, so the action is known before the context.
func (r *reader) readMember(node *jsontree.Node) (err error) {
	switch node.Key {
	case "principal":
		r.Principal, r.UnknownPrincipal, err = r.principalOrResource(node)
	case "action":
		r.Action, err = cedarjson.UID(node)
	case "resource":
		r.Resource, r.UnknownResource, err = r.principalOrResource(node)
	case "context":
		err = r.readContext(node)
	case "entities":
		err = r.readEntities(node)
	case "consistency":
		r.Consistency, err = consistency(node)
	case "version":
		r.Version, err = node.Text, expect(node, jsontree.String)
	case "explain":
		r.Explain, err = node.Text == "true", expect(node, jsontree.Bool)
	}
	return err
}

func (r *reader) schema() *schema.Schema { return (*schema.Schema)(r.decoder.Bundle.Schema()) }

func expect(node *jsontree.Node, kind jsontree.Kind) error {
	if node.Kind != kind {
		return fmt.Errorf("expected %s, got %s", kind, node.Kind)
	}
	return nil
}

// principalOrResource reads a uid, or an unknown entity such as {"type": "Document"}.
func (r *reader) principalOrResource(node *jsontree.Node) (uid types.EntityUID, unknown bool, err error) {
	// Only a lone "type" is an unknown: with a misspelt or null id, the answer would be about everyone.
	name := node.Get("type")
	if !name.Is(jsontree.String) || len(node.Items) > 1 {
		uid, err = cedarjson.UID(node)
		return uid, false, err
	}
	if !r.allowUnknowns {
		return uid, false, errors.New(`it has no "id"; only partial, filter and list take an unknown`)
	}
	return types.EntityUID{Type: types.EntityType(name.Text)}, true, nil
}

func (r *reader) readContext(node *jsontree.Node) error {
	if err := expect(node, jsontree.Object); err != nil || len(node.Items) == 0 {
		return err
	}
	var declared *schema.Type
	if action := r.schema().Action(r.Action); action != nil {
		declared = action.Context
	} else if r.allowUnknowns && r.Action.IsZero() {
		declared = r.schema().AnyContext(r.Principal.Type, r.Resource.Type)
	}
	if r.allowUnknowns {
		node, r.UnknownContext = splitContext(node, declared)
	}
	value, err := cedarjson.Value(node, declared)
	if err != nil {
		return err
	}
	var isRecord bool
	if r.Context, isRecord = value.(types.Record); !isRecord {
		return fmt.Errorf("expected a record, got %s", schema.KindOf(value))
	}
	return nil
}

func (r *reader) readEntities(node *jsontree.Node) error {
	entities, err := facts.DecodeAll(r.schema(), node, func(i int) string { return fmt.Sprintf("item %d", i) })
	for _, entity := range entities {
		r.Entities = append(r.Entities, entity.Cedar())
	}
	return err
}

func consistency(node *jsontree.Node) (engine.Consistency, error) {
	switch token := node.Get("at_least"); {
	case node.Text == "cached" || node.Text == "fresh":
		return engine.Consistency{Fresh: node.Text == "fresh"}, nil
	case len(node.Items) == 1 && (token.Is(jsontree.String) || token.Is(jsontree.Number)) && token.Text != "":
		return engine.Consistency{AtLeast: token.Text}, nil
	default:
		return engine.Consistency{}, errors.New(`expected "cached", "fresh" or {"at_least": TOKEN}`)
	}
}
