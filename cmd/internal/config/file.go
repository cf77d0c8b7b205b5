package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/text/strictyaml"
	"github.com/shingle-authz/shingle/internal/text/suggest"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// file is a shingle.yaml whose top-level keys are all known. Its values are not yet expanded.
type file struct {
	name, dir string
	values    map[string]*yaml.Node
}

func readFile(name string, settings []setting) (*file, error) {
	f := &file{name: name, dir: filepath.Dir(name), values: map[string]*yaml.Node{}}
	if name == "" {
		return f, nil
	}
	data, err := textfile.Read(name)
	if err != nil {
		return nil, err
	}
	root, err := parseYAML(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	known := []string{"sources", "authorizer", "identity", "routes"}
	for _, s := range settings {
		known = append(known, s.key)
	}
	var problems []error
	for pair := range slices.Chunk(root.Content, 2) {
		key := strings.ReplaceAll(pair[0].Value, "-", "_") // cache-ttl is accepted for cache_ttl.
		switch {
		case strings.HasPrefix(key, "x_"): // Such keys are free for the user's YAML anchors.
		case strings.HasPrefix(key, "\u00a0"):
			problems = append(problems, fmt.Errorf("%s: line %d: the indentation has a no-break space; use plain spaces", name, pair[0].Line))
		case !slices.Contains(known, key):
			problems = append(problems, fmt.Errorf("%s: line %d: unknown key %q%s", name, pair[0].Line, pair[0].Value, suggest.Hint(key, slices.Values(known))))
		case f.values[key] != nil:
			problems = append(problems, fmt.Errorf("%s: line %d: `%s` is given twice", name, pair[0].Line, key))
		default:
			f.values[key] = pair[1]
		}
	}
	return f, errors.Join(problems...)
}

// parseYAML returns the mapping at the top of a file, which is empty if the file is.
func parseYAML(data []byte) (*yaml.Node, error) {
	documents, err := strictyaml.Documents(data)
	if err != nil {
		return nil, err
	}
	root := &yaml.Node{}
	for _, document := range documents {
		switch {
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root.Kind != 0:
			return nil, fmt.Errorf("line %d: a second YAML document starts here; put all settings in one", document.Line)
		case document.Content[0].Kind != yaml.MappingNode:
			return nil, fmt.Errorf("line %d: expected settings, such as `schema: app.cedarschema`", document.Content[0].Line)
		default:
			root = document.Content[0]
		}
	}
	return root, nil
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// place says where a key is in the file, for messages.
func (f *file) place(key string) string {
	return fmt.Sprintf("%s: line %d: %s", f.name, f.values[key].Line, key)
}

func (f *file) layer(settings []setting) layer {
	found := layer{}
	if node := f.values["sources"]; node != nil {
		found["sources"] = rawValue{place: f.place("sources")}
	}
	for _, s := range settings {
		node := f.values[s.key]
		if _, isList := s.value.(list); node == nil || isNull(node) && !isList && s.group != Data {
			continue
		}
		text, err := f.text(s, node)
		found[s.key] = rawValue{text: text, place: f.place(s.key), err: err}
	}
	return found
}

func (f *file) text(s setting, node *yaml.Node) (string, error) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	items := []*yaml.Node{node}
	if _, isList := s.value.(list); isList && node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	texts := make([]string, len(items))
	for i, item := range items {
		if item.Kind != yaml.ScalarNode {
			return "", errors.New("expected a single value")
		}
		if !isNull(item) {
			texts[i] = item.Value
		}
	}
	text, err := expand(strings.Join(texts, ","))
	if _, isPath := s.value.(path); isPath && text != "" && text != "-" && !filepath.IsAbs(text) {
		text = filepath.Join(f.dir, text)
	}
	return text, err
}

// block returns an expanded copy of a block, or nil if there is none.
func (f *file) block(key string) (*yaml.Node, error) {
	node := f.values[key]
	if node == nil || isNull(node) {
		return nil, nil
	}
	budget := maxNodes
	node, err := expandNode(node, &budget)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.name, err)
	}
	return node, nil
}
