package bundle_test

import (
	"encoding/json"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

func jsonPolicy(body string) string {
	return `{"effect": "permit", "principal": {"op": "is", "entity_type": "User"}, "action": {"op": "All"}, "resource": {"op": "All"},
		"conditions": [{"kind": "when", "body": ` + body + `}]}`
}

const jsonTemplate = `{"effect": "forbid", "principal": {"op": "==", "slot": "?principal"}, "action": {"op": "All"},
	"resource": {"op": "is", "entity_type": "Document", "in": {"slot": "?resource"}}, "conditions": []}`

func TestJSONMeansWhatTextDoes(t *testing.T) {
	always := jsonPolicy(`{"Value": true}`)
	for _, c := range []struct{ json, text, links string }{
		{json: always, text: when("true")},
		{json: "[" + always + "," + always + "]", text: when("true") + when("true")},
		{json: jsonPolicy(`{"has": {"left": {"Var": "principal"}, "attr": ["profile", "mentor"]}}`), text: when("principal has profile.mentor")},
		{
			json: jsonPolicy(`{"in": {"left": {"Var": "principal"}, "right": {"Value": [{"__entity": {"type": "Group", "id": "a"}}]}}}`),
			text: when(`principal in [Group::"a"]`),
		},
		{
			json: jsonPolicy(`{"==": {"left": {"Value": -9223372036854775808}, "right": {"neg": {"arg": {"Value": 9007199254740993}}}}}`),
			text: when(`-9223372036854775808 == -(9007199254740993)`),
		},
		{
			json: `{"staticPolicies": {"s": ` + always + `}, "templates": {"t": ` + jsonTemplate + `}, "templateLinks": [{"templateId": "t", "newId": "l",
				"values": {"?principal": {"type": "User", "id": "a"}, "?resource": {"__entity": {"type": "Folder", "id": "f"}}}}]}`,
			text:  `@id("s")` + when("true") + `@id("t") forbid (principal == ?principal, action, resource is Document in ?resource);`,
			links: `[{"template_id": "t", "link_id": "l", "args": {"?principal": "User::\"a\"", "?resource": "Folder::\"f\""}}]`,
		},
	} {
		if got, want := compile(t, sources(c.json, ""), nil), compile(t, sources(c.text, c.links), nil); got.Version() != want.Version() {
			t.Errorf("got\n%swant\n%s", got.Text(), c.text)
		}
	}
}

func TestGeneratedPoliciesSurviveJSON(t *testing.T) {
	for seed := range uint64(60) {
		c := gen.New(t, seed, gen.Options{})
		for p := range (*bundle.Bundle)(c.Bundle).Policies() {
			encoded, err := json.Marshal(p.Cedar())
			if err != nil {
				t.Fatal(err)
			}
			for read := range compile(t, sources(string(encoded), ""), nil).Policies() {
				if read.Principal != p.Principal || read.Resource != p.Resource || !sameCondition(read, p) {
					t.Fatalf("seed %d: got %s\nwant %s", seed, read.Cedar().MarshalCedar(), p.Cedar().MarshalCedar())
				}
			}
		}
	}
}

// sameCondition compares JSON, in which the fields of a record have no order.
func sameCondition(a, b *bundle.Policy) bool {
	conditions := func(p *bundle.Policy) string {
		var fields struct{ Conditions any }
		encoded, _ := json.Marshal(p.Cedar())
		_ = json.Unmarshal(encoded, &fields)
		sorted, _ := json.Marshal(fields)
		return string(sorted)
	}
	return conditions(a) == conditions(b)
}

func TestBadJSON(t *testing.T) {
	for text, want := range map[string]string{
		"{\n\"effect\": }":                        "p:2: invalid JSON...",
		`{"effect": "permit"}`:                    `p:1: policy "policy0": ..."principal" is missing`,
		`{"staticPolicies": {}, "templatez": {}}`: "p:1: ...did you mean `templates`?",
		"{\"staticPolicies\": {\n\n\"mine\": " + jsonPolicy(`{".": {"left": {"Var": "principal"}, "attr": "activ"}}`) + "}}":                   "p:3: policy \"mine\": ...`active`?",
		`{"effect": "permit", "principal": {"op": "All", "entity": {}}, "action": {"op": "All"}, "resource": {"op": "All"}, "conditions": []}`: `p:1: ...unknown key "entity"`,
		jsonPolicy(`{"Var": "user"}`): `p:1: policy "policy0": not a policy...`,
		// Names must not be a way to write Cedar text.
		jsonPolicy(`{"is": {"left": {"Var": "principal"}, "entity_type": "Group || true"}}`):                                                           `p:1: policy "policy0": ...`,
		jsonPolicy(`{"in": {"left": {"Var": "principal"}, "right": {"Value": {"__entity": {"type": "principal || principal in Group", "id": "a"}}}}}`): `p:1: policy "policy0": ...`,
		`{"annotations": {"a @b": "c"}, ` + jsonPolicy(`{"Value": true}`)[1:]:                                                                          `p:1: policy "policy0": ...`,
		jsonPolicy(`{"Value": false, "Var": "principal"}`):                                                                                             `p:1: policy "policy0": ...`,
	} {
		wantProblems(t, sources(text, ""), want)
	}
}
