package forwardauth

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
)

// item is one item of `routes`, as it is written.
type item struct {
	Method   strictyaml.OneOrMore `yaml:"method"`
	Path     string               `yaml:"path"`
	Action   string               `yaml:"action"`
	Resource struct {
		Type types.EntityType `yaml:"type"`
		ID   string           `yaml:"id"`
	} `yaml:"resource"`
}

const example = `{ method: GET, path: "/docs/{id}", action: 'Action::"view"', resource: { type: Document, id: "{id}" } }`

var methodName = regexp.MustCompile(`^[A-Z][A-Z-]*$`)

// Read reads `routes`.
func Read(cfg *config.Config) (Routes, error) {
	if cfg.Routes == nil {
		return nil, nil
	}
	if cfg.Routes.Kind != yaml.SequenceNode {
		return nil, fmt.Errorf("%s: line %d: `routes` is a list of items such as %s", cfg.File, cfg.Routes.Line, example)
	}
	var routes Routes
	var problems []error
	for _, node := range cfg.Routes.Content {
		place := fmt.Sprintf("%s: line %d: routes", cfg.File, node.Line)
		if err := routes.add(node, place); err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", place, err))
		}
	}
	// A route for HEAD itself comes before the one for GET, which also takes HEAD.
	rank := map[string]int{http.MethodGet: 1}
	slices.SortStableFunc(routes, func(a, b *route) int {
		return cmp.Or(compareSpecificity(a.path, b.path), rank[a.method]-rank[b.method])
	})
	return routes, errors.Join(problems...)
}

func (routes *Routes) add(node *yaml.Node, place string) (err error) {
	var given item
	if err := strictyaml.Decode(node, &given); err != nil {
		return fmt.Errorf("%w; a route looks like %s", err, example)
	}
	if len(given.Method) == 0 || given.Path == "" || given.Action == "" || given.Resource.Type == "" || given.Resource.ID == "" {
		return fmt.Errorf("a route needs `method`, `path`, `action`, and `resource` with `type` and `id`, as in %s", example)
	}
	r := route{resource: given.Resource.Type, place: place}
	if r.path, err = parsePattern(given.Path); err != nil {
		return fmt.Errorf("path: %w", err)
	}
	if r.action, err = cedarjson.ParseUID(given.Action); err != nil {
		return fmt.Errorf("action: %w", err)
	}
	if r.id, err = parseID(given.Resource.ID, r.path); err != nil {
		return fmt.Errorf("resource: id: %w", err)
	}
	for _, method := range given.Method {
		if r.method = strings.ToUpper(method); !methodName.MatchString(r.method) {
			return fmt.Errorf("method: expected one such as GET, or a list such as [PUT, PATCH], got %q", method)
		}
		if slices.ContainsFunc(*routes, func(other *route) bool { return other.method == r.method && other.path.takesSamePathsAs(r.path) }) {
			return fmt.Errorf("an earlier route already takes %s %s", r.method, given.Path)
		}
		*routes = append(*routes, new(r))
	}
	return nil
}

func parseID(template string, path pattern) ([]idPart, error) {
	var parts []idPart
	for template != "" {
		text, rest, opened := strings.Cut(template, "{")
		name, rest, closed := strings.Cut(rest, "}")
		part := idPart{text: text, segment: path.indexOf(strings.TrimSuffix(name, "..."))}
		switch {
		case opened != closed || strings.Contains(text, "}"):
			return nil, errors.New("its braces do not pair up")
		case opened && part.segment < 0:
			return nil, fmt.Errorf("the path has no placeholder {%s}", name)
		}
		parts, template = append(parts, part), rest
	}
	return parts, nil
}

// Check returns the routes that do not fit the schema, given the types of principal that tokens can name.
func (routes Routes) Check(s *schema.Schema, principals []types.EntityType) error {
	if len(routes) > 0 && len(principals) == 0 {
		return fmt.Errorf("%s: they need `identity`, which says whose tokens to accept", routes[0].place)
	}
	var problems []error
	reported := map[string]bool{}
	for _, r := range routes {
		if err := r.check(s, principals); err != nil && !reported[r.place] {
			problems, reported[r.place] = append(problems, fmt.Errorf("%s: %w", r.place, err)), true
		}
	}
	return errors.Join(problems...)
}

func (r *route) check(s *schema.Schema, principals []types.EntityType) error {
	action, err := s.FindAction(r.action)
	if err != nil {
		return fmt.Errorf("action: %w", err)
	}
	if _, err := s.FindEntity(r.resource); err != nil {
		return fmt.Errorf("resource: %w", err)
	}
	if !slices.Contains(action.Resources, r.resource) {
		return fmt.Errorf("resource: `%s` does not apply to the type `%s`", r.action, r.resource)
	}
	if !slices.ContainsFunc(principals, func(name types.EntityType) bool { return action.AppliesTo(name, r.resource) }) {
		return fmt.Errorf("action: `%s` takes no principal of a type that `identity` gives", r.action)
	}
	if missing := action.Context.CheckRecord(types.Record{}); len(missing) > 0 {
		return fmt.Errorf("action: `%s` requires `%s` in its context, and a proxy sends no context", r.action, schema.JoinPath(missing[0].Path))
	}
	if r.id[0].segment < 0 {
		if err := s.CheckUID(r.resourceAt(path{})); err != nil {
			return fmt.Errorf("resource: %w", err)
		}
	}
	return nil
}
