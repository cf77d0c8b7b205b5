package router

import (
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"
)

// block is one entry of `sources`.
type block struct {
	kind     string
	kindLine int
	types    []types.EntityType // nil if it lists none
	settings *yaml.Node         // the other keys, which belong to the kind
}

func parseBlock(node *yaml.Node) (block, error) {
	// Decoding resolves aliases and merge keys, and refuses a repeated key.
	var values map[string]yaml.Node
	if resolve(node).Kind != yaml.MappingNode {
		return block{}, fmt.Errorf("line %d: expected a block of settings with a `kind`", node.Line)
	}
	if err := node.Decode(&values); err != nil {
		return block{}, err
	}
	kind := values["kind"]
	b := block{kind: resolve(&kind).Value, kindLine: kind.Line, settings: &yaml.Node{Kind: yaml.MappingNode, Line: node.Line}}
	if b.kind == "" {
		return block{}, fmt.Errorf("line %d: `kind` must say what the source is, such as file, http or postgres", node.Line)
	}
	if listed, has := values["types"]; has {
		if err := listed.Decode(&b.types); err != nil || len(b.types) == 0 {
			return block{}, fmt.Errorf("line %d: `types` must be a list of entity types, such as [User, Group]", listed.Line)
		}
	}
	delete(values, "kind")
	delete(values, "types")
	for _, key := range slices.Sorted(maps.Keys(values)) {
		value := values[key]
		b.settings.Content = append(b.settings.Content, keyNode(resolve(node), key, value.Line), &value)
	}
	return b, nil
}

// keyNode returns the key's own node, so that errors give its line. A key that came from a YAML merge gets a new node.
func keyNode(mapping *yaml.Node, key string, line int) *yaml.Node {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if pair[0].Value == key {
			return pair[0]
		}
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: key, Line: line}
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
