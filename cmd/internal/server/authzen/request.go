package authzen

import (
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// The parts of a question, by their keys.
const (
	subjectKey  = "subject"
	actionKey   = "action"
	resourceKey = "resource"
	contextKey  = "context"
)

// part is a subject, an action or a resource. The name is the type, or the action's name.
type part struct {
	name, id   string
	properties *jsontree.Node
}

// question is a request whose form has been checked, and whose names have yet to meet the schema.
type question struct {
	subject, action, resource part
	context                   *jsontree.Node
}

// readQuestion takes each part whole from the item, or else from the defaults, which may be nil.
// The sought part of a search has no id or properties, and a sought action is left out altogether.
func readQuestion(item, defaults *jsontree.Node, sought string) (q question, err error) {
	if !item.Is(jsontree.Object) {
		return q, fmt.Errorf("expected an object, got %s", item.Kind)
	}
	get := func(key string) *jsontree.Node {
		if own := item.Get(key); own.Given() {
			return own
		}
		return defaults.Get(key)
	}
	if q.subject, err = readEntity(get(subjectKey), subjectKey, sought); err != nil {
		return q, err
	}
	if sought != actionKey {
		if q.action, err = readPart(get(actionKey), actionKey, "name"); err != nil {
			return q, err
		}
	}
	if q.resource, err = readEntity(get(resourceKey), resourceKey, sought); err != nil {
		return q, err
	}
	q.context = get(contextKey)
	return q, optional(q.context, contextKey, jsontree.Object)
}

func readEntity(node *jsontree.Node, key, sought string) (part, error) {
	p, err := readPart(node, key, "type")
	if err != nil || key == sought {
		return part{name: p.name}, err
	}
	id := node.Get("id")
	if err := required(id, key+".id", jsontree.String); err != nil {
		return p, err
	}
	p.id = id.Text
	return p, nil
}

func readPart(node *jsontree.Node, key, nameKey string) (part, error) {
	if err := required(node, key, jsontree.Object); err != nil {
		return part{}, err
	}
	name, properties := node.Get(nameKey), node.Get("properties")
	if err := required(name, key+"."+nameKey, jsontree.String); err != nil {
		return part{}, err
	}
	return part{name: name.Text, properties: properties}, optional(properties, key+".properties", jsontree.Object)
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

// request turns a question into Cedar's terms.
func (c *Call) request(q question) (engine.Request, error) {
	r, err := c.withoutContext(q)
	if err == nil {
		r.Context, err = c.context(q, r.Action)
	}
	return r, err
}

func (c *Call) withoutContext(q question) (engine.Request, error) {
	t, err := c.names().resolve(q.subject.name, q.action.name, q.resource.name)
	if err != nil {
		return engine.Request{}, err
	}
	r := engine.Request{
		Principal: types.NewEntityUID(t.Principal, types.String(q.subject.id)),
		Action:    t.Action,
		Resource:  types.NewEntityUID(t.Resource, types.String(q.resource.id)),
	}
	if err := c.overlay(&r, r.Principal, q.subject.properties); err != nil {
		return r, fmt.Errorf("subject.properties: %w", err)
	}
	if err := c.overlay(&r, r.Resource, q.resource.properties); err != nil {
		return r, fmt.Errorf("resource.properties: %w", err)
	}
	return r, nil
}

// overlay adds to what is already laid over the entity, which can be both subject and resource.
func (c *Call) overlay(r *engine.Request, uid types.EntityUID, properties *jsontree.Node) error {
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

// context also takes in the action's properties, since a Cedar action has no attributes to hold them.
func (c *Call) context(q question, action types.EntityUID) (types.Record, error) {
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
