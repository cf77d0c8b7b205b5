package strictyaml

import "go.yaml.in/yaml/v3"

// OneOrMore is a list that may also be written as its only item.
type OneOrMore []string

// UnmarshalYAML implements yaml.Unmarshaler.
func (o *OneOrMore) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		*o = OneOrMore{node.Value}
		return nil
	}
	return node.Decode((*[]string)(o))
}
