package identity

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

const everyClaim = `principal: { type: User }, groups: { type: Group, claim: groups, prefix: "idp:" },
  attrs: { name: "https://example.com/name", level: app.level, mfa: mfa, scopes: scope, org: org, since: auth_time, score: score, from: ip, address: address }`

func (f *fixture) tokenWith(claims string) string {
	var raw map[string]json.RawMessage
	if err := json.Unmarshal([]byte("{"+claims+"}"), &raw); err != nil {
		f.t.Fatal(err)
	}
	all := testenv.Claims{}
	for name, value := range raw {
		all[name] = value
	}
	return f.issuer.Token(f.t, "ann", all)
}

func TestClaimsAreConvertedByTheSchema(t *testing.T) {
	f := start(t, everyClaim)
	for claims, condition := range map[string]string{
		`"sub": 9007199254740993`:                  `principal == User::"9007199254740993"`,
		`"groups": ["a b", 7]`:                     `principal in Group::"idp:a b" && principal in Group::"idp:7"`,
		`"groups": "a"`:                            `principal in Group::"idp:a"`,
		`"groups": null, "mfa": null`:              `!(principal has mfa)`,
		`"https://example.com/name": "Ann"`:        `principal has name && principal.name == "Ann"`,
		`"app": {"level": 9007199254740993}`:       `principal has level && principal.level == 9007199254740993`,
		`"scope": "read write"`:                    `principal has scopes && principal.scopes == ["read", "write"]`,
		`"org": "acme"`:                            `principal has org && principal.org == Org::"acme"`,
		`"auth_time": 86400`:                       `principal has since && principal.since == datetime("1970-01-02")`,
		`"score": 3`:                               `principal has score && principal.score == decimal("3.0")`,
		`"ip": "10.0.0.1"`:                         `principal has from && principal.from == ip("10.0.0.1")`,
		`"address": {"country": "NZ", "zip": 1.5}`: `principal has address && principal.address.country == "NZ"`,
	} {
		// This bundle is not the one that the token was verified with, as after a change of policies.
		b := must(policy.Parse([]byte(testSchema), []byte("permit (principal, action, resource) when { "+condition+" };"), nil))
		principal := f.accepts(f.tokenWith(claims))
		result, err := must(engine.New(b, loader.Memory{}, engine.Options{})).Authorize(t.Context(), engine.Request{
			Principal: principal.UID, Claims: principal.Claims, Action: types.NewEntityUID("Action", "view"), Resource: types.NewEntityUID("Org", "acme"),
		})
		if !result.Allow {
			t.Errorf("%s: %s does not hold: %v", claims, condition, err)
		}
	}
}

func TestAClaimThatDoesNotFitRefusesTheToken(t *testing.T) {
	f := start(t, everyClaim)
	for _, claims := range []string{
		`"sub": null`, `"sub": ""`, `"sub": ["private"]`, `"sub": 1.5`,
		`"groups": {"private": true}`, `"groups": ["a", null]`, `"groups": "private,banned"`, `"groups": true`,
		`"_claim_names": {"groups": "src1"}`, `"hasgroups": true`,
		`"mfa": "true"`, `"mfa": 1`, `"app": {"level": "3"}`, `"app": {"level": 1.5}`, `"app": {"level": 9223372036854775808}`, `"app": "private"`,
		`"scope": ["a", 1]`, `"org": {"__entity": {"type": "User", "id": "private"}}`, `"ip": "private"`, `"score": 0.00001`,
		`"address": {"city": "private"}`, `"address": "private"`, `"https://example.com/name": {"__extn": {"fn": "unknown", "arg": "private"}}`,
	} {
		f.refuses(f.tokenWith(claims), "claim `")
	}

	f = start(t, "principal: { type: User, claim: email }, groups: { type: Role, claim: roles }, require: roles")
	f.accepts(f.tokenWith(`"email": "ann@example.com", "email_verified": true, "roles": ["admin", "offline_access"]`))
	f.refuses(f.tokenWith(`"email": "ann@example.com", "email_verified": false, "roles": []`), "not verified")
	f.refuses(f.tokenWith(`"email": "ann@example.com"`), "lacks the claim `roles`")
}

func TestBadIdentityIsNamed(t *testing.T) {
	const good = "- { issuer: 'https://login.example.com', audience: [api], principal: { type: User }, groups: { type: Group, claim: groups }, attrs: { name: name } }"
	for _, c := range [][3]string{
		{"- ", "", "is a list"},
		{"https://", "", "must be the URL"},
		{"https", "http", "must use https"},
		{"https://", "http://127.0.0.1.", "must use https"},
		{"audience: [api],", "", "`audience` is required"},
		{"[api]", "''", "`audience` is required"},
		{"audience", "audiences", "did you mean `audience`"},
		{"type: User", "claim: sub", "needs a `type`"},
		{"type: User", "type: Usr", "did you mean `User`"},
		{"type: User", "type: Org", "no action takes"},
		{", claim: groups", "", "needs a `type` and a `claim`"},
		{"type: Group", "type: Org", "be a member of `Org`"},
		{"name: name", "nme: name", "did you mean `name`"},
		{"name: name", "name: null", "names no claim"},
	} {
		_, _, err := read(strings.Replace(good, c[0], c[1], 1))
		if err == nil || !strings.Contains(err.Error(), c[2]) || !strings.HasPrefix(err.Error(), "shingle.yaml: line 1: ") {
			t.Errorf("with %q: got %v, want %q", c[1], err, c[2])
		}
	}
}
