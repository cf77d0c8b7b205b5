package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	cedarschema "github.com/cedar-policy/cedar-go/x/exp/schema"
	"github.com/cedar-policy/cedar-go/x/exp/schema/resolved"

	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// parseJSON has cedar-go parse a JSON schema. First it makes the checks that cedar-go omits or reports without a line,
// and rewrites the forms that only Rust Cedar reads. It also returns the original JSON, made compact.
func (r *reader) parseJSON() (*cedarschema.Schema, []byte, error) {
	root, err := jsontree.ParseDepth(r.text, 4*maxTypeDepth)
	if err != nil {
		r.problems = append(r.problems, problem.From(r.file, err))
		return nil, nil, nil
	}
	if root.Kind != jsontree.Object {
		return nil, nil, fmt.Errorf("a schema in JSON is an object of namespaces, not %s", root.Kind)
	}
	original := root.Append(nil)
	for _, namespace := range members(root) {
		r.checkNamespace(namespace)
	}
	parsed := new(cedarschema.Schema)
	if err := parsed.UnmarshalJSON(root.Append(nil)); err != nil {
		if r.problems != nil { // They say the same more clearly.
			err = nil
		}
		return nil, nil, err
	}
	return parsed, original, nil
}

func members(object *jsontree.Node) []*jsontree.Node {
	var all []*jsontree.Node
	for i := 0; object.Is(jsontree.Object) && i < len(object.Items); i++ {
		all = append(all, &object.Items[i])
	}
	return all
}

func (r *reader) addAt(node *jsontree.Node, format string, args ...any) {
	if len(r.problems) < maxProblems {
		r.add(textfile.Line(r.text, node.End-1), format, args...)
	}
}

func (r *reader) checkKeys(node *jsontree.Node, keys ...string) {
	if err := node.Only(keys...); err != nil {
		at := node
		for _, member := range slices.Backward(members(node)) {
			if !slices.Contains(keys, member.Key) {
				at = member
			}
		}
		r.addAt(at, "in %.100q: %s", node.Key, err)
	}
}

func (r *reader) checkName(node *jsontree.Node) {
	if _, err := types.NewEntityType(node.Key); err != nil {
		r.addAt(node, "%.100q cannot be the name of a namespace or type", node.Key)
	}
}

func (r *reader) checkNamespace(namespace *jsontree.Node) {
	if namespace.Key == "entityTypes" && namespace.Get("entityTypes") == nil {
		r.addAt(namespace, `"entityTypes" and "actions" belong in a namespace; for none, write {"": {"entityTypes": ...}}`)
		return
	}
	if namespace.Key != "" {
		r.checkName(namespace)
	}
	r.checkKeys(namespace, "entityTypes", "actions", "commonTypes", "annotations")
	for _, common := range members(namespace.Get("commonTypes")) {
		r.checkName(common)
		r.checkJSONType(common)
	}
	for _, entity := range members(namespace.Get("entityTypes")) {
		r.checkName(entity)
		emptyArrayToObject(entity)
		r.checkKeys(entity, "memberOfTypes", "shape", "tags", "enum", "annotations")
		r.checkJSONType(entity.Get("shape"))
		r.checkJSONType(entity.Get("tags"))
		wrapShape(entity.Get("shape"))
	}
	for _, action := range members(namespace.Get("actions")) {
		emptyArrayToObject(action)
		// Actions have no attributes, but Rust Cedar takes a null for them.
		action.Items = slices.DeleteFunc(action.Items, func(member jsontree.Node) bool { return member.Key == "attributes" && !member.Given() })
		r.checkKeys(action, "memberOf", "appliesTo", "annotations")
		if applies := action.Get("appliesTo"); applies.Given() {
			r.checkAppliesTo(action.Key, applies)
		}
	}
}

// emptyArrayToObject reads [] as {}, as Rust Cedar does for a declaration.
func emptyArrayToObject(declaration *jsontree.Node) {
	if declaration.Kind == jsontree.Array && len(declaration.Items) == 0 {
		declaration.Kind = jsontree.Object
	}
}

// checkAppliesTo allows two empty lists, which is how Rust Cedar writes an action group.
func (r *reader) checkAppliesTo(action string, applies *jsontree.Node) {
	r.checkKeys(applies, "principalTypes", "resourceTypes", "context")
	r.checkJSONType(applies.Get("context"))
	keys := []string{"principalTypes", "resourceTypes"}
	for i, key := range keys {
		list, other := applies.Get(key), applies.Get(keys[1-i])
		if !list.Given() || list.Is(jsontree.Array) && len(list.Items) == 0 && other != nil && len(other.Items) > 0 {
			r.addAt(applies, "the appliesTo of action %.100q lists no %s: %s", action, key, placeholderAdvice)
		}
	}
}

func (r *reader) checkJSONType(t *jsontree.Node) {
	if !t.Given() {
		return
	}
	r.checkKeys(t, "type", "name", "element", "attributes", "required", "annotations", "additionalAttributes")
	if open := t.Get("additionalAttributes"); open != nil {
		if !open.Is(jsontree.Bool) || open.Text != "false" {
			r.addAt(open, `"additionalAttributes" must be false: strict validation needs every attribute declared`)
		}
		t.Items = slices.DeleteFunc(t.Items, func(member jsontree.Node) bool { return member.Key == "additionalAttributes" })
	}
	r.checkJSONType(t.Get("element"))
	for _, attribute := range members(t.Get("attributes")) {
		r.checkJSONType(attribute)
	}
}

// cedar-go refuses an entity's shape that names a common type. So wrapShape puts such a shape into a record,
// under shapeKey, and unwrapShapes takes it out again once the name is resolved.
const shapeKey = "\x00shape"

var withoutShapeKey = strings.NewReplacer(`attribute "\x00shape": `, "", `/attributes/\x00shape`, "")

func wrapShape(shape *jsontree.Node) {
	if kind := shape.Get("type"); kind.Is(jsontree.String) && kind.Text != "Record" {
		inner := *shape
		inner.Key = shapeKey
		shape.Items = []jsontree.Node{
			{Kind: jsontree.String, Key: "type", Text: "Record"},
			{Kind: jsontree.Object, Key: "attributes", Items: []jsontree.Node{inner}},
		}
	}
}

func unwrapShapes(s *resolved.Schema) error {
	for name, entity := range s.Entities {
		if inner, wrapped := entity.Shape[shapeKey]; wrapped {
			var isRecord bool
			if entity.Shape, isRecord = inner.Type.(resolved.RecordType); !isRecord {
				return fmt.Errorf("the shape of %q must be a record", name)
			}
			s.Entities[name] = entity
		}
	}
	return nil
}
