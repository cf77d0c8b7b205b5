package cmd

import (
	"fmt"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestCommandsKnowIdentityAndRoutes(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	inCrewFolder(t, permitAll+forbidGrounded, "[]")
	identity := fmt.Sprintf("identity:\n  - { issuer: %q, audience: shingle-test, principal: { type: User }, attrs: { grounded: grounded } }\n", issuer.URL)
	const routes = `routes: [{ method: GET, path: "/{id}", action: 'Action::"view"', resource: { type: Doc, id: "{id}" } }]`
	expect := func(config, command, stdin string, succeeds bool, texts ...string) {
		t.Helper()
		writeTestFiles(t, map[string]string{"shingle.yaml": config})
		out, err := runLine(t.Context(), command+crewInputs, stdin)
		out += fmt.Sprint(err)
		for _, text := range texts {
			if succeeds != (err == nil) || !strings.Contains(out, text) {
				t.Errorf("%s: want %q, and success %t, but got\n%s", command, text, succeeds, out)
			}
		}
	}
	for grounded, decision := range map[bool]string{false: "allow", true: "deny"} {
		token := issuer.Token(t, "ann", testenv.Claims{"grounded": grounded})
		request := fmt.Sprintf(`{"principal_token": %q, "action": "Action::\"view\"", "resource": "Doc::\"a\""}`, token)
		expect(identity, "authorize --request-json -", request, !grounded, decision)
	}
	expect(identity+routes, "check", "", true, "the routes (1) fit the schema", "it publishes signing keys (1)")
	for _, command := range []string{"check", "serve --listen 127.0.0.1:0"} {
		expect(routes, command, "", false, "line 1: routes: they need `identity`")
		expect(identity+strings.Replace(routes, "view", "veiw", 1), command, "", false, "line 3: routes: action", "did you mean")
	}
	issuer.Publish()
	expect(identity, "check", "", false, "publishes no key")
	issuer.Down.Store(true)
	expect(identity, "check", "", false, "line 2: identity", "answered 503")
}
