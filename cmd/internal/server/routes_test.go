package server

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// samples holds, for each POST route, a body that the newsroom example answers with 200.
var samples = map[string]string{
	"/v1/authorize":       `{` + aliceReads + `, "explain": true, "consistency": "fresh"}`,
	"/v1/authorize/batch": `{"requests": [{` + aliceReads + `}, {` + aliceReads + `, "version": "other"}]}`,
	"/v1/slice":           `{` + aliceReads + `, "shape": "conforming"}`,
	"/v1/partial":         `{"principal": {"type": "User", "id": "alice"}, "action": "Action::\"read\"", "resource": {"type": "Story"}}`,
	"/v1/filter":          `{"principal": "User::\"alice\"", "action": "Action::\"edit\"", "context": {"mfa": false}, "alias": "s", "first_placeholder": 3}`,
	"/v1/list":            `{"principal": "User::\"alice\"", "action": "Action::\"read\"", "limit": 1}`,
	"/v1/impact":          `{"policies": "permit (principal, action, resource);", "principal": "User::\"bob\"", "context": {"mfa": true}, "limit": 1}`,
	"/v1/impact/explain":  `{"policies": "", "request": {` + aliceReads + `}}`,
	"/v1/invalidate":      `{"uids": ["User::\"alice\""], "types": ["Desk"]}`,

	"/v1/is_authorized":          `{` + aliceReads + `}`,
	"/access/v1/evaluation":      aliceReadsInAuthZEN,
	"/access/v1/evaluations":     aliceReadsInAuthZEN,
	"/access/v1/search/action":   aliceReadsInAuthZEN,
	"/access/v1/search/subject":  aliceReadsInAuthZEN,
	"/access/v1/search/resource": aliceReadsInAuthZEN,
}

const aliceReadsInAuthZEN = `{"subject": {"type": "User", "id": "alice"}, "action": {"name": "read"}, "resource": {"type": "Story", "id": "harbour"}}`

// eachRoute runs a test for every row of the table, against one gateway that has tokens.
func eachRoute(t *testing.T, test func(t *testing.T, g *running, r *route)) {
	shared := start(t, withTokens)
	for _, r := range new(Server).routes() {
		if r.forProxies { // These have rules of their own; see forwardauth_test.go.
			continue
		}
		t.Run(r.method+r.path, func(t *testing.T) {
			g := *shared
			g.t = t
			test(t, &g, r)
		})
	}
}

func (r *running) call(route *route, body io.Reader, token string) reply {
	return r.send(route.method, route.path, body, "Authorization", token)
}

func TestEveryRouteChecksTokens(t *testing.T) {
	roles := map[string]role{
		"": anyone, "Bearer": anyone, "Bearer wrong": anyone, "Bearer as": anyone, "Bearer ask2": anyone, "Basic ask": anyone,
		"Bearer ask": asker, "bearer old-ask": asker, "Bearer administer": admin,
	}
	eachRoute(t, func(t *testing.T, g *running, r *route) {
		if r.minRole == anyone && r.method != http.MethodGet || r.minRole == 0 {
			t.Error("the route is not guarded")
		}
		for token, granted := range roles {
			switch answer := g.call(r, strings.NewReader(samples[r.path]), token); {
			case granted >= r.minRole:
				answer.expect(http.StatusOK)
			case granted == asker:
				answer.expect(http.StatusForbidden)
			case answer.expect(http.StatusUnauthorized).header.Get("WWW-Authenticate") == "":
				t.Error("a 401 must say how to authenticate")
			}
		}
	})
}

func TestEveryRouteRefusesHugeAndDeepBodies(t *testing.T) {
	const mostAllocated = 16 << 20 // by client and gateway together, for bodies that offer far more
	huge := strings.Repeat(" ", exampleConfig().MaxBody+1)
	eachRoute(t, func(t *testing.T, g *running, r *route) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		g.call(r, strings.NewReader(huge), "Bearer administer").expect(http.StatusRequestEntityTooLarge, "max_body")
		g.call(r, io.LimitReader(endless('['), 1<<30), "Bearer administer").expect(http.StatusRequestEntityTooLarge, "max_body")
		deep := g.call(r, io.LimitReader(endless('['), 500_000), "Bearer administer")
		if r.method == http.MethodPost {
			deep.expect(http.StatusRequestEntityTooLarge, "nested too deeply")
		} else {
			deep.expect(http.StatusOK)
		}
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > mostAllocated {
			t.Errorf("%d bytes were allocated", after.TotalAlloc-before.TotalAlloc)
		}
		g.call(r, strings.NewReader(samples[r.path]), "Bearer administer").expect(http.StatusOK)
	})
}

type endless byte

func (e endless) Read(into []byte) (int, error) {
	for i := range into {
		into[i] = byte(e)
	}
	return len(into), nil
}

// openAPIDocument is the served document, as far as the tests read it.
type openAPIDocument struct {
	Paths map[string]map[string]struct {
		Security  *[]map[string][]string
		Responses map[string]struct {
			Ref     string `json:"$ref"`
			Content map[string]json.RawMessage
		}
	}
	schemas *jsonschema.Compiler
}

func fetchOpenAPI(t *testing.T) *openAPIDocument {
	text := start(t).get("/openapi.json").expect(http.StatusOK).body
	d := &openAPIDocument{schemas: jsonschema.NewCompiler()}
	must(t, json.Unmarshal([]byte(text), d))
	whole, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	must(t, err)
	must(t, d.schemas.AddResource("urn:openapi", whole))
	return d
}

// check validates a body against the JSON schema of the request or response at the pointer.
func (d *openAPIDocument) check(t *testing.T, pointer, body string) {
	t.Helper()
	schema, err := d.schemas.Compile("urn:openapi" + pointer + "/content/application~1json/schema")
	must(t, err)
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(body))
	must(t, err)
	if err := schema.Validate(value); err != nil {
		t.Errorf("%s does not describe %.500s: %v", pointer, body, err)
	}
}

func TestOpenAPIDescribesTheHandlers(t *testing.T) {
	d := fetchOpenAPI(t)
	eachRoute(t, func(t *testing.T, g *running, r *route) {
		method := strings.ToLower(r.method)
		operation, described := d.Paths[r.path][method]
		if !described {
			t.Fatal("the document lacks the route")
		}
		pointer := "#/paths/" + url.PathEscape(strings.ReplaceAll(r.path, "/", "~1")) + "/" + method
		if documented := roleOfSecurity(operation.Security); documented != r.minRole {
			t.Errorf("the document asks for role %d, and the route for %d", documented, r.minRole)
		}
		if r.method == http.MethodPost {
			d.check(t, pointer+"/requestBody", samples[r.path])
		}
		answer := g.call(r, strings.NewReader(samples[r.path]), "Bearer administer").expect(http.StatusOK)
		mediaType, _, _ := strings.Cut(answer.header.Get("Content-Type"), ";")
		if operation.Responses["200"].Content[mediaType] == nil {
			t.Errorf("the document lacks an answer of type %s", mediaType)
		} else if mediaType == jsonType {
			d.check(t, pointer+"/responses/200", answer.body)
		}
		refusal := g.send(r.method, r.path, nil, "Origin", "https://elsewhere.example").expect(http.StatusForbidden)
		d.check(t, operation.Responses["default"].Ref, refusal.body)
	})
}

func roleOfSecurity(security *[]map[string][]string) role {
	switch {
	case security == nil:
		return asker
	case len(*security) == 0:
		return anyone
	default:
		return admin
	}
}

func TestOpenAPIDescribesNothingElse(t *testing.T) {
	d := fetchOpenAPI(t)
	for _, r := range new(Server).routes() {
		delete(d.Paths[r.path], strings.ToLower(r.method))
	}
	for path, operations := range d.Paths {
		for method := range operations {
			t.Errorf("no handler serves %s %s", method, path)
		}
	}
}

func TestUnknownRoutesAndMethods(t *testing.T) {
	g := start(t)
	g.post("/v1/authorise", "{}").expect(http.StatusNotFound, "did you mean `/v1/authorize`")
	if allow := g.get("/v1/slice").expect(http.StatusMethodNotAllowed).header.Get("Allow"); allow != "POST" {
		t.Errorf("Allow is %q", allow)
	}
	g.send(http.MethodHead, "/healthz", nil).expect(http.StatusOK)
}
