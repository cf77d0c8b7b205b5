package manifest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/suggest"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// maxNesting is the JSON decoder's own limit. Each step of a path takes two levels.
const maxNesting = 10_000

// decode reads what encode wrote. Anything unknown or missing is an error, because skipping it could leave data out of a slice.
func decode(data []byte) (*Manifest, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	root, err := jsontree.ParseDepth(text, maxNesting)
	if err != nil {
		return nil, err
	}
	d := decoder{
		Manifest:    &Manifest{links: map[string]int{}, tries: map[RequestType][]*Node{}},
		expressions: map[string]*expr.Expr{},
	}
	if err := d.header(root); err != nil {
		return nil, err
	}
	if err := each(root, "templates", d.template); err != nil {
		return nil, err
	}
	if err := each(root, "requests", d.request); err != nil {
		return nil, err
	}
	for _, request := range declaredRequests(d.schema) {
		if !d.has(request.key()) {
			return nil, fmt.Errorf(`"requests" lacks %s, which the schema allows`, titleOf(request.key()))
		}
	}
	return d.Manifest, nil
}

type decoder struct {
	*Manifest
	expressions map[string]*expr.Expr
}

// objectKeys lists the keys that a JSON object may have, with the kind of each value.
type objectKeys []struct {
	key      string
	kind     jsontree.Kind
	optional bool
}

var (
	manifestKeys = objectKeys{
		{"format", jsontree.Number, false}, {"version", jsontree.String, false}, {"schema", jsontree.Object, false},
		{"templates", jsontree.Array, false}, {"requests", jsontree.Array, false},
	}
	templateKeys = objectKeys{{"id", jsontree.String, false}, {"links", jsontree.Number, false}}
	requestKeys  = objectKeys{
		{"principal", jsontree.String, false}, {"action", jsontree.Object, false}, {"resource", jsontree.String, false},
		{"rounds", jsontree.Number, true}, {"roots", jsontree.Array, false},
	}
	nodeKeys = objectKeys{{"kind", jsontree.String, false}, {"name", jsontree.String, false}, {"uses", jsontree.Array, true}, {"children", jsontree.Array, true}}
	useKeys  = objectKeys{{"kind", jsontree.String, false}, {"operand", jsontree.String, true}, {"policies", jsontree.Array, false}}
)

func (s objectKeys) check(object *jsontree.Node) error {
	keys := make([]string, len(s))
	for i, member := range s {
		keys[i] = member.key
	}
	if err := object.Only(keys...); err != nil {
		return err
	}
	for _, member := range s {
		switch value := object.Get(member.key); {
		case value == nil && !member.optional:
			return fmt.Errorf("%q is missing", member.key)
		case value != nil && value.Kind != member.kind:
			return fmt.Errorf("%q: expected %s, got %s", member.key, member.kind, value.Kind)
		}
	}
	return nil
}

// each reads the items of the array under a key, if it is there. It adds the item's position to an error.
func each(object *jsontree.Node, key string, read func(*jsontree.Node) error) error {
	array := object.Get(key)
	if array == nil {
		return nil
	}
	for i := range array.Items {
		if err := read(&array.Items[i]); err != nil {
			return fmt.Errorf("%s[%d]: %w", key, i, err)
		}
	}
	return nil
}

func (d *decoder) header(root *jsontree.Node) (err error) {
	if given := root.Get("format"); given.Is(jsontree.Number) && given.Text != format {
		return fmt.Errorf("it has format %.20s, and this version of Shingle reads only format %s", given.Text, format)
	}
	if err := manifestKeys.check(root); err != nil {
		return err
	}
	d.version = root.Get("version").Text
	d.schema, err = schema.Parse("schema", root.Get("schema").Append(nil))
	return err
}

func (d *decoder) template(object *jsontree.Node) error {
	if err := templateKeys.check(object); err != nil {
		return err
	}
	links, err := strconv.Atoi(object.Get("links").Text)
	if err != nil || links < 1 {
		return errors.New(`"links" must be a whole number above 0`)
	}
	d.links[object.Get("id").Text] = links
	return nil
}

func (d *decoder) request(object *jsontree.Node) error {
	if err := requestKeys.check(object); err != nil {
		return err
	}
	uid, err := cedarjson.UID(object.Get("action"))
	if err != nil {
		return fmt.Errorf(`"action": %w`, err)
	}
	action, err := d.schema.FindAction(uid)
	if err != nil {
		return err
	}
	key := declaredRequest{types.EntityType(object.Get("principal").Text), types.EntityType(object.Get("resource").Text), action}.key()
	if !action.AppliesTo(key.Principal, key.Resource) {
		return fmt.Errorf("the schema does not allow %.300s", titleOf(key))
	}
	if d.has(key) {
		return fmt.Errorf("%s is listed twice", titleOf(key))
	}
	var top nodeBuilder
	if err := each(object, "roots", func(root *jsontree.Node) error { return d.node(root, &top, true) }); err != nil {
		return err
	}
	d.tries[key] = []*Node{top.build()}
	return nil
}

func (d *decoder) node(object *jsontree.Node, parent *nodeBuilder, isRoot bool) error {
	if err := nodeKeys.check(object); err != nil {
		return err
	}
	kind, err := kindOf[StepKind](object, stepNames)
	if err != nil {
		return err
	}
	if isRoot != (kind == StepVariable || kind == StepEntity) {
		return errors.New(`a path starts with a "variable" or an "entity", and has neither further on`)
	}
	step, err := d.step(kind, object.Get("name").Text)
	if err != nil {
		return fmt.Errorf(`"name": %w`, err)
	}
	node := parent.child(step)
	if err := each(object, "uses", func(use *jsontree.Node) error { return d.use(use, node) }); err != nil {
		return err
	}
	if err := each(object, "children", func(child *jsontree.Node) error { return d.node(child, node, false) }); err != nil {
		return err
	}
	if len(node.uses)+len(node.children) == 0 {
		return errors.New(`it has neither "uses" nor "children"`)
	}
	return nil
}

func kindOf[K ~uint8](object *jsontree.Node, names []string) (K, error) {
	name := object.Get("kind").Text
	at := slices.Index(names, name)
	if at < 0 {
		return 0, fmt.Errorf("unknown kind %.100q%s", name, suggest.Hint(name, slices.Values(names)))
	}
	return K(at), nil
}

func (d *decoder) step(kind StepKind, name string) (pathStep, error) {
	switch kind {
	case StepVariable:
		for _, variable := range []*expr.Expr{expr.PrincipalVar, expr.ActionVar, expr.ResourceVar, expr.ContextVar} {
			if step := variableStep(variable); step.name == name {
				return step, nil
			}
		}
		return pathStep{}, fmt.Errorf("there is no variable %.100q", name)
	case StepEntity:
		uid, err := cedarjson.ParseUID(name)
		return entityStep(uid), err
	case StepTag:
		return tagStep(types.String(name)), nil
	case StepComputedTag:
		key, err := d.expression(name)
		return pathStep{kind: kind, name: name, expr: key}, err
	default:
		return pathStep{kind: kind, name: name}, nil
	}
}

func (d *decoder) use(object *jsontree.Node, node *nodeBuilder) (err error) {
	if err := useKeys.check(object); err != nil {
		return err
	}
	var use Use
	if use.kind, err = kindOf[UseKind](object, useNames); err != nil {
		return err
	}
	if err := d.operand(&use, object.Get("operand")); err != nil {
		return fmt.Errorf(`"operand": %w`, err)
	}
	if len(object.Get("policies").Items) == 0 {
		return errors.New(`"policies" is empty`)
	}
	return each(object, "policies", func(id *jsontree.Node) error {
		if id.Kind != jsontree.String {
			return fmt.Errorf("expected a string, got %s", id.Kind)
		}
		node.addUse(use, id.Text)
		return nil
	})
}

func (d *decoder) operand(use *Use, operand *jsontree.Node) (err error) {
	switch probes := use.kind.probesSet() || use.kind.probesAncestors(); {
	case probes && operand == nil:
		return fmt.Errorf("%q needs one", useNames[use.kind])
	case operand == nil:
		return nil
	case !probes:
		return fmt.Errorf("%q takes none", useNames[use.kind])
	}
	if use.operand = operand.Text; use.kind != UseInLinked {
		use.expr, err = d.expression(use.operand)
	} else if name := types.EntityType(use.operand); !schema.IsActionType(name) {
		_, err = d.schema.FindEntity(name)
	}
	return err
}

func (d *decoder) expression(text string) (e *expr.Expr, err error) {
	if e = d.expressions[text]; e == nil {
		e, err = bundle.ParseExpression(text)
		d.expressions[text] = e
	}
	return e, err
}
