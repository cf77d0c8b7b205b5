package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// maxNodes limits the expansion of YAML aliases, which can refer to themselves or grow exponentially.
const maxNodes = 100_000

var reference = regexp.MustCompile(`\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)(:-[^}]*)?\})?`)

// expand replaces ${VAR} and ${VAR:-default}. $${ stands for ${, and any other $ for itself.
func expand(text string) (string, error) {
	var problems []error
	expanded := reference.ReplaceAllStringFunc(text, func(match string) string {
		parts := reference.FindStringSubmatch(match)
		value, set := os.LookupEnv(parts[1])
		switch {
		case match == "$${":
			return "${"
		case parts[1] == "":
			problems = append(problems, errors.New("`${` does not start a variable such as ${NAME}; write `$${` for the characters themselves"))
		case value == "" && parts[2] != "":
			return strings.TrimPrefix(parts[2], ":-")
		case !set:
			problems = append(problems, fmt.Errorf("the environment variable %s is not set", parts[1]))
		}
		return value
	})
	return expanded, errors.Join(problems...)
}

// expandNode copies a tree, with aliases resolved and values expanded.
// It works on parsed YAML, so nothing in a variable can change the structure.
func expandNode(node *yaml.Node, budget *int) (*yaml.Node, error) {
	if *budget--; *budget < 0 {
		return nil, fmt.Errorf("line %d: aliases expand to more than %d values", node.Line, maxNodes)
	}
	switch node.Kind {
	case yaml.AliasNode:
		return expandNode(node.Alias, budget)
	case yaml.ScalarNode:
		return expandScalar(*node)
	}
	copied := *node
	copied.Content = make([]*yaml.Node, len(node.Content))
	for i, child := range node.Content {
		if isKey := node.Kind == yaml.MappingNode && i%2 == 0; !isKey {
			var err error
			if child, err = expandNode(child, budget); err != nil {
				return nil, err
			}
		}
		copied.Content[i] = child
	}
	return &copied, nil
}

func expandScalar(node yaml.Node) (*yaml.Node, error) {
	text, err := expand(node.Value)
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", node.Line, err)
	}
	if text != node.Value && node.Style == 0 {
		// Let YAML infer the type again, so that an unquoted `size: ${SIZE}` can be a number.
		// A value such as "null" stays a string, since it may be a password.
		if node.Value, node.Tag = text, ""; isNull(&node) {
			node.Tag = "!!str"
		}
	}
	node.Value = text
	return &node, nil
}
