package forwardauth

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

func read(t testing.TB, text string) (Routes, error) {
	s, err := schema.Parse("schema", []byte(`entity User, Robot, Doc; entity Page enum ["admin"];
		action view, edit, peek appliesTo { principal: User, resource: [Doc, Page] };
		action index appliesTo { principal: Robot, resource: Doc };
		action erase appliesTo { principal: User, resource: Doc, context: { mfa: Bool } };`))
	if err != nil {
		t.Fatal(err)
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		t.Fatal(err)
	}
	routes, err := Read(&config.Config{File: "shingle.yaml", Routes: document.Content[0]})
	if err == nil {
		err = routes.Check(s, []types.EntityType{"User"})
	}
	return routes, err
}

func sampleRoutes(t testing.TB) Routes {
	routes, err := read(t, `
- { method: GET, path: "/files/{file...}", action: 'Action::"view"', resource: { type: Doc, id: "{file}" } }
- { method: HEAD, path: "/files/{file...}", action: 'Action::"peek"', resource: { type: Doc, id: "{file}" } }
- { method: GET, path: "/docs/{id}", action: 'Action::"view"', resource: { type: Doc, id: "{id}" } }
- { method: [put, POST], path: "/docs/{id}", action: 'Action::"edit"', resource: { type: Doc, id: "{id}" } }
- { method: GET, path: /docs/admin, action: 'Action::"view"', resource: { type: Page, id: admin } }
- { method: GET, path: /files/admin/, action: 'Action::"view"', resource: { type: Page, id: admin } }
- { method: GET, path: "/café/{tenant}/{id}", action: 'Action::"view"', resource: { type: Doc, id: "t-{tenant}/{id}!" } }
- { method: GET, path: /, action: 'Action::"view"', resource: { type: Doc, id: 0 } }`)
	if err != nil {
		t.Fatal(err)
	}
	return routes
}

func TestTheMostSpecificRouteIsTaken(t *testing.T) {
	routes := sampleRoutes(t)
	for request, want := range map[string]string{
		"GET /":                           "view Doc 0",
		"GET /docs/7?next=/a/../b":        "view Doc 7",
		"HEAD /docs/7":                    "view Doc 7",
		"PUT /docs/7?_method=put":         "edit Doc 7",
		"GET /docs/admin":                 "view Page admin",
		"PUT /docs/admin":                 "edit Doc admin",
		"GET /docs/%61%20b+c%3B%3F100%25": "view Doc a b+c;?100%",
		"GET /docs/.profile":              "view Doc .profile",
		"GET /docs/%7Bid%7D":              "view Doc {id}",
		"GET /caf%c3%A9/acme/%E2%82%AC":   "view Doc t-acme/€!",
		"GET /files/a/b.txt":              "view Doc a/b.txt",
		"HEAD /files/a/":                  "peek Doc a/",
		"GET /files/admin/":               "view Page admin",
	} {
		method, uri, _ := strings.Cut(request, " ")
		action, resource, err := routes.Match(method, uri, http.Header{"X-Original-Url": {"https://example.com" + uri}})
		if got := string(action.ID) + " " + string(resource.Type) + " " + string(resource.ID); got != want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", request, got, err, want)
		}
	}
}

func TestWhatMightBeReadDifferentlyIsRefused(t *testing.T) {
	routes := sampleRoutes(t)
	for _, uri := range []string{
		"", "*", "?", "docs/7", "http://example.com/docs/7", "/docs", "/docs/", "/docs/7/", "/docs/7/8", "/files/", "/DOCS/7", "/d%6Fcs/7",
		"//docs/7", "/files/a//b", "/files/a//", "/docs/.", "/docs/..", "/files/a/../b", "/files/%2e%2E/b", "/files/.%2e", "/files/..%20/b", "/files/..%3Bx/b",
		"/docs/a%2Fb", "/docs/a%5cb", `/docs/a\b`, "/docs/a%252Fb", "/docs/%25u002F", "/docs/7;x", "/docs/7#x", "/docs/7, /docs/8",
		"/docs/%", "/docs/%00", "/docs/7%0A", "/docs/%C0%AF", "/docs/é",
		"/docs/ADMIN", "/docs/%61dmin", "/docs/admin.", "/docs/admin%20", "/docs/admin%3Bx", "/files/admin",
		"/docs/7?_method=DELETE", "/docs/7?a=1;%5Fmethod=DELETE", "/docs/7?_method[]=DELETE", "/docs/7?.method=DELETE",
	} {
		if _, resource, err := routes.Match("GET", uri, nil); err == nil {
			t.Errorf("%q was taken for %s", uri, resource)
		}
	}
	for _, method := range []string{"", "get", "DELETE", "OPTIONS"} {
		if _, _, err := routes.Match(method, "/docs/7", nil); err == nil {
			t.Errorf("the method %q was taken", method)
		}
	}
	for _, name := range []string{"X-Http-Method-Override", "X_http_method_override", "X-Http-Method", "X-Method-Override", "X-Original-Url", "X-Rewrite-Url"} {
		if _, _, err := routes.Match("POST", "/docs/7", http.Header{name: {"POST", "/docs/7", "DELETE"}}); err == nil {
			t.Errorf("%s was let through", name)
		}
	}
}

func TestBadRoutesAreNamed(t *testing.T) {
	const good = `- { method: GET, path: "/docs/{id}", action: 'Action::"view"', resource: { type: Doc, id: "{id}" } }`
	for _, c := range [][3]string{
		{"- ", "", "is a list"},
		{"method:", "metod:", "did you mean `method`"},
		{"method: GET,", "", "a route needs"},
		{"GET", `"*"`, "method: expected"},
		{"GET", "[GET, get]", "an earlier route"},
		{"/docs/{id}", "docs/{id}", "expected a path"},
		{"/docs/{id}", "/docs/:id", "whole segment"},
		{"/docs/{id}", "/docs/{id}.json", "whole segment"},
		{"/docs/{id}", "/{id}/{id}", "twice"},
		{"/docs/{id}", "/{id...}/x", "at the end"},
		{"/docs/{id}", "/../{id}", "dot segment"},
		{"/docs/{id}", "/docs/{name}", "no placeholder {id}"},
		{`id: "{id}"`, `id: "{id"`, "braces"},
		{`id: "{id}"`, `id: {id}`, "expected a single value"},
		{`'Action::"view"'`, "view", "not an entity uid"},
		{"view", "veiw", "did you mean"},
		{"view", "index", "no principal of a type"},
		{"view", "erase", "requires `mfa`"},
		{"type: Doc", "type: Docs", "did you mean `Doc`"},
		{"type: Doc", "type: User", "does not apply"},
		{`Doc, id: "{id}"`, "Page, id: home", "home"},
	} {
		_, err := read(t, strings.Replace(good, c[0], c[1], 1))
		if err == nil || !strings.Contains(err.Error(), c[2]) || !strings.HasPrefix(err.Error(), "shingle.yaml: line 1: ") {
			t.Errorf("with %s: got %v, want %q", c[1], err, c[2])
		}
	}
}
