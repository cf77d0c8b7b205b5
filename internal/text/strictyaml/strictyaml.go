// Package strictyaml decodes configuration so that a misspelt key is an error, never a setting that is silently ignored.
// Documents parses a text, and Decode fills a value from it.
package strictyaml

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Decode is node.Decode, but it reports every unknown key with its line and the nearest known key.
// A type with its own UnmarshalYAML checks its own keys, usually by calling Decode.
func Decode(node *yaml.Node, into any) error {
	problems := unknownKeys(node, reflect.TypeOf(into))
	err := node.Decode(into)
	if mistyped, is := errors.AsType[*yaml.TypeError](err); is {
		err = errors.New(goMismatch.ReplaceAllStringFunc(strings.Join(mistyped.Errors, "\n"), rewordMismatch))
	}
	return errors.Join(append(problems, err)...)
}

var goMismatch = regexp.MustCompile("cannot unmarshal (\\S+)(?: (`(?s:.*?)`))? into (.+)")

// rewordMismatch rewrites a message such as "cannot unmarshal !!seq into int" for a reader who knows no YAML tags or Go types.
func rewordMismatch(message string) string {
	parts := goMismatch.FindStringSubmatch(message)
	got := cmp.Or(map[string]string{"!!seq": "a list", "!!map": "keys and values"}[parts[1]], parts[2])
	var want string
	switch goType := parts[3]; {
	case goType == "time.Duration":
		want = "a time such as 250ms or 5s"
	case goType == "bool":
		want = "true or false"
	case strings.HasPrefix(goType, "int"), strings.HasPrefix(goType, "uint"):
		want = "a whole number"
	case strings.HasPrefix(goType, "float"):
		want = "a number"
	case strings.HasPrefix(goType, "[]"):
		want = "a list such as [a, b]"
	case goType == "string":
		want = "a single value"
	case strings.HasPrefix(goType, "map["):
		want = "keys and values"
	default:
		return got + " does not fit here" // The name of any other type does not tell its form.
	}
	return "expected " + want + ", got " + got
}

func unknownKeys(node *yaml.Node, t reflect.Type) []error {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	var problems []error
	switch {
	case t == reflect.TypeFor[yaml.Node](), reflect.PointerTo(t).Implements(reflect.TypeFor[yaml.Unmarshaler]()):
	case node.Kind == yaml.AliasNode:
		return unknownKeys(node.Alias, t)
	case node.Kind == yaml.DocumentNode && len(node.Content) == 1:
		return unknownKeys(node.Content[0], t)
	case node.Kind == yaml.SequenceNode && t.Kind() == reflect.Slice:
		for _, item := range node.Content {
			problems = append(problems, unknownKeys(item, t.Elem())...)
		}
	case node.Kind == yaml.MappingNode && (t.Kind() == reflect.Map || t.Kind() == reflect.Struct):
		for i := 0; i+1 < len(node.Content); i += 2 {
			problems = append(problems, unknownInPair(node.Content[i], node.Content[i+1], t)...)
		}
	}
	return problems
}

func unknownInPair(key, value *yaml.Node, t reflect.Type) []error {
	if key.Tag == "!!merge" {
		return unknownKeys(value, t)
	}
	if t.Kind() == reflect.Map {
		return unknownKeys(value, t.Elem())
	}
	fields := keysOf(t)
	if field, known := fields[key.Value]; known {
		return unknownKeys(value, field)
	}
	return []error{fmt.Errorf("line %d: unknown key %q%s", key.Line, key.Value, suggest.Hint(key.Value, maps.Keys(fields)))}
}

func keysOf(t reflect.Type) map[string]reflect.Type {
	keys := map[string]reflect.Type{}
	for field := range t.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		switch {
		case strings.Contains(options, "inline") && field.Type.Kind() == reflect.Struct:
			maps.Copy(keys, keysOf(field.Type))
		case name == "-" || !field.IsExported():
		case name == "":
			keys[strings.ToLower(field.Name)] = field.Type
		default:
			keys[name] = field.Type
		}
	}
	return keys
}
