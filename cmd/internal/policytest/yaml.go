package policytest

import (
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
)

// maxAliasedValues bounds what aliases may add to one case, since a few lines of them can stand for billions of values.
const maxAliasedValues = 1_000_000

var decimalInteger = regexp.MustCompile(`^-?(0|[1-9]\d*)$`)

func splitYAML(text []byte) ([]document, error) {
	roots, err := yamlRoots(text)
	documents := make([]document, len(roots))
	for i, root := range roots {
		if documents[i], err = splitYAMLDocument(root); err != nil {
			break
		}
	}
	return documents, err
}

// yamlRoots returns the value of each document that is not empty.
func yamlRoots(text []byte) ([]*yaml.Node, error) {
	documents, err := strictyaml.Documents(text)
	var roots []*yaml.Node
	for _, d := range documents {
		if len(d.Content) > 0 && d.Content[0].ShortTag() != "!!null" {
			roots = append(roots, d.Content[0])
		}
	}
	return roots, err
}

func splitYAMLDocument(root *yaml.Node) (d document, err error) {
	cases := root
	var keys []string
	for i := 0; root.Kind == yaml.MappingNode && i < len(root.Content); i += 2 {
		key, value := root.Content[i], root.Content[i+1]
		switch err := checkDocumentKey(key.Value, key.Line, keys); {
		case err != nil:
			return d, err
		case key.Value == "entities":
			d.entities = new(yamlFragment(value))
		default:
			cases = value
		}
		keys = append(keys, key.Value)
	}
	if cases.Kind != yaml.SequenceNode {
		return d, fmt.Errorf("line %d: %w", cases.Line, errNoDocument)
	}
	for _, item := range cases.Content {
		d.cases = append(d.cases, yamlFragment(item))
	}
	return d, nil
}

func yamlFragment(node *yaml.Node) fragment {
	value, err := new(yamlConverter).convert(node, 0, false)
	if err != nil {
		return fragment{line: node.Line, err: err}
	}
	return fragment{line: node.Line, node: &value}
}

// yamlConverter gives the JSON that a YAML value stands for.
type yamlConverter struct{ aliased int }

func (c *yamlConverter) convert(node *yaml.Node, depth int, inAlias bool) (jsontree.Node, error) {
	if inAlias {
		c.aliased++
	}
	switch {
	case depth > jsontree.MaxDepth || c.aliased > maxAliasedValues:
		return jsontree.Node{}, fmt.Errorf("line %d: the value is nested too deeply, or its aliases make it too large", node.Line)
	case node.Kind == yaml.AliasNode:
		return c.convert(node.Alias, depth+1, true)
	case node.Kind == yaml.MappingNode:
		return c.object(node, depth, inAlias)
	case node.Kind == yaml.ScalarNode:
		return scalar(node)
	}
	array := jsontree.Node{Kind: jsontree.Array}
	for _, item := range node.Content {
		value, err := c.convert(item, depth+1, inAlias)
		if err != nil {
			return array, err
		}
		array.Items = append(array.Items, value)
	}
	return array, nil
}

func (c *yamlConverter) object(node *yaml.Node, depth int, inAlias bool) (jsontree.Node, error) {
	object, given := jsontree.Node{Kind: jsontree.Object}, map[string]bool{}
	var merged []jsontree.Node
	for i := 0; i < len(node.Content); i += 2 {
		key := node.Content[i]
		value, err := c.convert(node.Content[i+1], depth+1, inAlias)
		switch {
		case err != nil:
			return object, err
		case key.Kind != yaml.ScalarNode:
			return object, fmt.Errorf("line %d: a key must be text", key.Line)
		case given[key.Value]:
			return object, fmt.Errorf("line %d: the key %.100q is given twice", key.Line, key.Value)
		case key.ShortTag() != "!!merge":
			value.Key = key.Value
			object.Items = append(object.Items, value)
		case value.Kind == jsontree.Array:
			merged = value.Items
		default:
			merged = []jsontree.Node{value}
		}
		given[key.Value] = true
	}
	for _, other := range merged {
		if other.Kind != jsontree.Object {
			return object, fmt.Errorf("line %d: `<<` takes an object or a list of them, not %s", node.Line, other.Kind)
		}
		for _, member := range other.Items {
			if !given[member.Key] {
				object.Items, given[member.Key] = append(object.Items, member), true
			}
		}
	}
	return object, nil
}

func scalar(node *yaml.Node) (jsontree.Node, error) {
	switch tag := node.ShortTag(); tag {
	case "!!str", "!!timestamp":
		return jsontree.Node{Kind: jsontree.String, Text: node.Value}, nil
	case "!!null":
		return jsontree.Node{Kind: jsontree.Null}, nil
	case "!!bool":
		if text := strings.ToLower(node.Value); text == "true" || text == "false" {
			return jsontree.Node{Kind: jsontree.Bool, Text: text}, nil
		}
		return jsontree.Node{}, fmt.Errorf("line %d: write true or false, not %.100q", node.Line, node.Value)
	case "!!int", "!!float":
		// YAML reads 010 as eight, and 1.10 as a fraction, where the writer may have meant an id or a decimal.
		if !decimalInteger.MatchString(node.Value) {
			return jsontree.Node{}, fmt.Errorf("line %d: %.100q is not a plain whole number; put text or a decimal in quotes", node.Line, node.Value)
		}
		return jsontree.Node{Kind: jsontree.Number, Text: node.Value}, nil
	default:
		return jsontree.Node{}, fmt.Errorf("line %d: the tag %.100q has no meaning here; put text that starts with ! in quotes", node.Line, tag)
	}
}
