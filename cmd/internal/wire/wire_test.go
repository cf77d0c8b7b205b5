package wire

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

const (
	known   = `"principal": "User::\"é\"", "action": {"type": "Action", "id": "view"}, "resource": {"__entity": {"type": "Doc", "id": "d"}}`
	unknown = `{"__extn": {"fn": "unknown", "arg": "x"}}`
)

func testBundle(t testing.TB) *policy.Bundle {
	b, err := policy.Parse([]byte(`entity User { level: Long }; entity Doc;
		action view appliesTo { principal: User, resource: Doc, context: { ip?: ipaddr, device?: { owner?: User, trusted?: Bool }, scopes?: Set<String> } };`),
		[]byte(`permit (principal, action, resource) when { principal.level > 1 && context has ip && context.ip.isLoopback() };`), nil)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func readQuery(t *testing.T, body string) engine.Query {
	t.Helper()
	node, err := Parse([]byte(body))
	if err != nil {
		t.Fatal(err)
	}
	query, err := Decoder{Bundle: testBundle(t)}.Query(node)
	if err != nil {
		t.Fatal(err)
	}
	return query
}

func TestContextIsReadWithTheSchemaWhateverTheOrderOfKeys(t *testing.T) {
	q := readQuery(t, `{"context": {"ip": "10.0.0.1"}, "consistency": {"at_least": 7}, "version": null, `+known+`}`)
	if got := string(cedarjson.AppendValue(nil, q.Context)); got != `{"ip":{"__extn":{"fn":"ip","arg":"10.0.0.1"}}}` {
		t.Errorf("the context is %s", got)
	}
	if q.Principal != types.NewEntityUID("User", "é") || q.Resource.ID != "d" || q.Consistency.AtLeast != "7" || q.UnknownPrincipal || q.UnknownResource {
		t.Errorf("got %+v", q)
	}
}

func TestUnknowns(t *testing.T) {
	for context, want := range map[string]string{
		`{"device": {"owner": ` + unknown + `, "trusted": ` + unknown + `}}`: `{"device":{}} [[device owner] [device trusted]]`,
		`{"scopes": ["a", ` + unknown + `], "device": {"trusted": true}}`:    `{"device":{"trusted":true}} [[scopes]]`,
		unknown: `{} [[device] [ip] [scopes]]`,
	} {
		q := readQuery(t, `{"action": "Action::\"view\"", "resource": {"type": "Doc"}, "context": `+context+`}`)
		if got := fmt.Sprintf("%s %s", cedarjson.AppendValue(nil, q.Context), q.UnknownContext); got != want {
			t.Errorf("%s: got %s, want %s", context, got, want)
		}
		if !q.UnknownPrincipal || !q.UnknownResource || q.Resource.Type != "Doc" {
			t.Errorf("got %+v", q)
		}
	}
}

func TestAFaultyIDIsNotAnUnknown(t *testing.T) {
	for _, principal := range []string{`{"type": "User", "ID": "a"}`, `{"type": "User", "id": null}`, `{"type": "User", "id": 7}`, `{}`, `"User"`, `null`} {
		node, _ := Parse([]byte(`{"action": "Action::\"view\"", "principal": ` + principal + `}`))
		if q, err := (Decoder{Bundle: testBundle(t)}).Query(node); err == nil {
			t.Errorf("%s was read as %+v", principal, q)
		}
	}
}

func TestBadRequestsNameTheCause(t *testing.T) {
	b := testBundle(t)
	for body, want := range map[string]string{
		``:                                    "got nothing",
		`[]`:                                  "expected an object",
		`{"explain": true} {}`:                "text follows",
		`{"explain": true, "explain": false}`: "duplicate",
		`{"contxt": {}}`:                      "did you mean `context`",
		`{"principal": "alice"}`:              `principal: "alice" is not an entity uid`,
		`{"resource": {"type": "Doc"}}`:       "only partial, filter and list",
		`{"context": []}`:                     "context: expected an object",
		`{"context": {"a": 1.5}}`:             "whole",
		`{"context": {"a": ` + unknown + `}}`: "an unknown is allowed only",
		`{"context": {"__entity": {"type": "User", "id": "a"}}}`: "expected a record",
		`{` + known + `, "context": {"ip": "here"}}`:             "not a valid",
		`{"consistency": "strong"}`:                              `expected "cached"`,
		`{"consistency": {"at_least": ""}}`:                      `expected "cached"`,
		`{"version": 1}`:                                         "version: expected a string",
		`{"explain": "true"}`:                                    "explain: expected a boolean",
		`{"shape": "whole"}`:                                     `expected "minimal"`,
		`{"entities": [{"uid": "User::\"a\""}]}`:                 `entities: item 0`,
	} {
		node, err := Parse([]byte(body))
		if err == nil {
			_, _, err = Decoder{Bundle: b}.SliceRequest(node)
		}
		if err == nil || FailureOf(err).Status() != 400 || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want a 400 with %q", body, err, want)
		}
	}
}

// FuzzRequest holds that any body ends in valid JSON, and never in a fault of Shingle's own.
func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{` + known + `, "context": {"ip": "::1"}, "explain": true, "entities": [{"uid": "User::\"é\"", "attrs": {"level": 2}, "parents": []}]}`))
	f.Add([]byte(`{"action": "Action::\"view\"", "context": {"device": {"trusted": ` + unknown + `}}, "consistency": "fresh"}`))
	f.Add([]byte(`{"requests": [{` + known + `}, 1]}`))
	f.Add([]byte("\xff\xfe{\x00}\x00"))
	b := testBundle(f)
	e, err := engine.New(b, loader.Memory{}, engine.Options{})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		check := func(answer []byte, err error) {
			if err != nil {
				answer = AppendFailure(nil, FailureOf(err))
			}
			if !json.Valid(answer) || err != nil && FailureOf(err).Status() >= 500 {
				t.Fatalf("the answer is %s", answer)
			}
		}
		node, err := Parse(body)
		if err != nil {
			check(nil, err)
			return
		}
		request, shape, err := Decoder{Bundle: b}.SliceRequest(node)
		if check([]byte("{}"), err); err == nil {
			slice, err := e.Slice(t.Context(), request, shape)
			check(AppendSlice(nil, &slice, true), err)
		}
		query, err := Decoder{Bundle: b}.Query(node)
		if check([]byte("{}"), err); err == nil {
			partial, err := e.Partial(t.Context(), query)
			check([]byte("{}"), err)
			check(AppendPartial(nil, &partial, true))
		}
		requests, items, err := Decoder{Bundle: b}.Batch(node, 10)
		if check([]byte("{}"), err); err == nil {
			outcomes, err := e.AuthorizeBatch(t.Context(), requests)
			check(AppendBatch(nil, items, requests, outcomes), err)
		}
	})
}
