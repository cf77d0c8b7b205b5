package authzen

import (
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// The keys of a request.
const (
	subjectKey  = "subject"
	actionKey   = "action"
	resourceKey = "resource"
	contextKey  = "context"
)

// element is a subject, an action or a resource. The name is the type, or the action's name.
type element struct {
	name, id   string
	properties *jsontree.Node
}

// rawRequest is a well-formed request whose names have not yet been looked up in the schema.
type rawRequest struct {
	subject, action, resource element
	context                   *jsontree.Node
}

// readRawRequest takes each key from the item, or else from the defaults, which may be nil. The two values are never merged.
// In a search, searched is the key that is searched for. Only its type is read, or nothing if it is the action.
func readRawRequest(item, defaults *jsontree.Node, searched string) (q rawRequest, err error) {
	if !item.Is(jsontree.Object) {
		return q, fmt.Errorf("expected an object, got %s", item.Kind)
	}
	get := func(key string) *jsontree.Node {
		if own := item.Get(key); own.Given() {
			return own
		}
		return defaults.Get(key)
	}
	if q.subject, err = readEntity(get(subjectKey), subjectKey, searched); err != nil {
		return q, err
	}
	if searched != actionKey {
		if q.action, err = readElement(get(actionKey), actionKey, "name"); err != nil {
			return q, err
		}
	}
	if q.resource, err = readEntity(get(resourceKey), resourceKey, searched); err != nil {
		return q, err
	}
	q.context = get(contextKey)
	return q, optional(q.context, contextKey, jsontree.Object)
}

func readEntity(node *jsontree.Node, key, searched string) (element, error) {
	p, err := readElement(node, key, "type")
	if err != nil || key == searched {
		return element{name: p.name}, err
	}
	id := node.Get("id")
	if err := required(id, key+".id", jsontree.String); err != nil {
		return p, err
	}
	p.id = id.Text
	return p, nil
}

func readElement(node *jsontree.Node, key, nameKey string) (element, error) {
	if err := required(node, key, jsontree.Object); err != nil {
		return element{}, err
	}
	name, properties := node.Get(nameKey), node.Get("properties")
	if err := required(name, key+"."+nameKey, jsontree.String); err != nil {
		return element{}, err
	}
	return element{name: name.Text, properties: properties}, optional(properties, key+".properties", jsontree.Object)
}

func required(node *jsontree.Node, place string, kind jsontree.Kind) error {
	if !node.Given() {
		return fmt.Errorf("`%s` is missing", place)
	}
	return optional(node, place, kind)
}

func optional(node *jsontree.Node, place string, kind jsontree.Kind) error {
	if node.Given() && !node.Is(kind) {
		return fmt.Errorf("`%s`: expected %s, got %s", place, kind, node.Kind)
	}
	return nil
}

// request turns an AuthZEN request into a Cedar request.
func (c *Call) request(q rawRequest) (engine.Request, error) {
	r, err := c.withoutContext(q)
	if err == nil {
		r.Context, err = c.context(q, r.Action)
	}
	return r, err
}

func (c *Call) withoutContext(q rawRequest) (engine.Request, error) {
	t, err := c.names().resolve(q.subject.name, q.action.name, q.resource.name)
	if err != nil {
		return engine.Request{}, err
	}
	r := engine.Request{
		Principal: types.NewEntityUID(t.Principal, types.String(q.subject.id)),
		Action:    t.Action,
		Resource:  types.NewEntityUID(t.Resource, types.String(q.resource.id)),
	}
	if err := c.addProperties(&r, r.Principal, q.subject.properties); err != nil {
		return r, fmt.Errorf("subject.properties: %w", err)
	}
	if err := c.addProperties(&r, r.Resource, q.resource.properties); err != nil {
		return r, fmt.Errorf("resource.properties: %w", err)
	}
	return r, nil
}

// addProperties sets an entity's properties as attributes for this request.
// It keeps those that are already set, since the subject and the resource can be the same entity.
func (c *Call) addProperties(r *engine.Request, uid types.EntityUID, properties *jsontree.Node) error {
	attributes, err := c.records.extend(r.Attributes[uid], properties, c.names().schema.Entity(uid.Type).Attrs)
	if err != nil || attributes.Len() == 0 {
		return err
	}
	if r.Attributes == nil {
		r.Attributes = map[types.EntityUID]types.Record{}
	}
	r.Attributes[uid] = attributes
	return nil
}

// context returns the request's context joined with the action's properties, since a Cedar action has no attributes to hold them.
func (c *Call) context(q rawRequest, action types.EntityUID) (types.Record, error) {
	declared := c.names().schema.Action(action).Context
	context, err := c.records.extend(types.Record{}, q.context, declared)
	if err != nil {
		return context, fmt.Errorf("context: %w", err)
	}
	if context, err = c.records.extend(context, q.action.properties, declared); err != nil {
		return context, fmt.Errorf("action.properties: %w", err)
	}
	return context, nil
}
