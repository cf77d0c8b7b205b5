package bundle_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// Rust Cedar 4.13 accepts each of these.
func TestValidPolicies(t *testing.T) {
	for _, text := range []string{
		"",
		"// nothing yet",
		"permit (principal is User, action, resource) when { principal has manager } when { principal.manager.active };",
		"permit (principal is User, action, resource) when { resource is Document } unless { resource.level > 1 };",
		"permit (principal is User in ?principal, action, resource is Document in ?resource) when { resource.level > principal.level };",
		"@a @permit @id(\"two\nlines\") permit (principal, action, resource,); // ?principal",
		when(`action == Action::"view" && context.key == ""`),
		when(`Action::"view" != action || context.key == ""`),
		when(`action in [Action::"view", Action::"edit"] && context.mfa`),
		when(`resource is Document in resource.folder`),
		when(`resource is Document && resource.readers.containsAny([principal])`),
		when(`resource is User && [resource] == [principal]`),
		when(`principal has profile.address.zip && principal.profile.address.zip > 1`),
		when(`principal has manager.manager.manager.manager.profile.address.zip && principal.manager.manager.manager.manager.profile.address.zip > 1`),
		when(`principal.hasTag(if principal.active then "a" else "b") && principal.getTag(if principal.active then "a" else "b") == ""`),
		when(`action is Action && principal.org.tier == Tier::"gold"`),
		when(`principal.name == "?principal; permit(" || principal.name like "\\x2a"`),
	} {
		wantProblems(t, sources(text, ""))
	}
}

func TestInvalidConditions(t *testing.T) {
	for condition, want := range map[string]string{
		`principal.lewel > 1`:                               "entity type `User` has no attribute `lewel`; did you mean `level`?",
		`principal.profile.hoem == resource`:                "no attribute `profile.hoem`; did you mean `home`?",
		`principal.profile.address.cty == ""`:               "did you mean `city`?",
		`action == Action::"view" && context.mfaa`:          "did you mean `mfa`?",
		`principal in Grop::"a"`:                            "no entity type `Grop`; did you mean `Group`?",
		`principal in App::Group::"a"`:                      "did you mean `Group`?",
		`resource is document`:                              "did you mean `Document`?",
		`action == Action::"veiw"`:                          "did you mean `Action::\"view\"`?",
		`false && principal.org.tier == Tier::"glod"`:       "did you mean `gold`?",
		`principal.manager.active`:                          "`manager` on entity type `User` may be absent; test it first with `has`",
		`principal.getTag("a") == ""`:                       "test it first with `hasTag`",
		`principal.level`:                                   "expected Bool but saw Long",
		`principal.level in principal`:                      "expected an entity but saw Long",
		`principal.name == true`:                            "the types Bool and String are not compatible",
		`principal.org.admins.containsAny(principal.teams)`: "the types Group and User are not compatible",
		`{a: [principal]} != {a: principal.teams}`:          "the types Group and User are not compatible",
		`[].isEmpty()`:                                      "empty set",
		`decimal("+1.0") == decimal("1.0")`:                 "decimal value: `\"+1.0\"`",
		`principal == ?principal`:                           "`?principal` can stand only in the scope",
		`principal.name like "\x2a"`:                        "write * or \\*",
		`true /* no */`:                                     "use //",
		`principal.level >`:                                 "syntax error: expected an expression, found `}`",
		`principal.name == "open`:                           "closing quote",
	} {
		wantProblems(t, sources(when(condition), ""), `p:1: policy "policy0": ...`+want)
	}
}

func TestInvalidScopes(t *testing.T) {
	for scope, want := range map[string]string{
		`principal is Org, action == Action::"edit", resource`:       `Action::"edit" applies to principals [User] and resources [Document]`,
		`principal, action == Action::"read", resource`:              "write `action in`",
		`principal, action in [], resource`:                          "no request",
		`principal is User in Folder::"a", action, resource`:         "no request",
		`principal, action in [Action::"view", User::"a"], resource`: "is not an action",
		`principal, action == Acton::"view", resource`:               "did you mean `Action::\"view\"`?",
		`principal == ?resource, action, resource`:                   "`?resource` can stand only",
		`principal == ?user, action, resource`:                       "`?user` is not a slot",
		`principal, action`:                                          "expected `,`, found `)`",
	} {
		wantProblems(t, sources("forbid ("+scope+");", ""), `p:1: policy "policy0": ...`+want)
	}
}

func TestATemplateMustBeValidForAnyEntity(t *testing.T) {
	const link = `[{"template_id": "policy0", "link_id": "l", "args": {"?principal": "User::\"a\""}}]`
	wantProblems(t, sources("permit (principal == ?principal, action, resource) when { principal.level > 1 };", link),
		"p:1: policy \"policy0\": entity type `Group` has no attribute `level`...")
}

func TestAllProblemsAtOnce(t *testing.T) {
	const policies = `// A comment.
@id("first")
permit (principal is User, action == Action::"edit", resource)
when {
  principal.active &&
  (if context.mfa
   then resource.titel == "x"
   else principal.level == "high") &&
  principal in Team::"a"
}
unless { resource.review.level > 1 };

permit (principal, action, resource) when { 1 + }

@id("first")
forbid (principal, action, resource);
permit (principal == ?principal, action, resource);
`
	const links = `[
{"template_id": "policy4", "link_id": "a", "args": {"?principal": "User::\"a\""}},
{"template_id": "policy3", "link_id": "b", "args": {"?principal": "Usr::\"a\""}},
{"template_id": "policy3", "link_id": "c", "args": {"?principal": "Folder::\"a\""}},
{"template_id": "policy3", "link_id": "d", "args": {}},
{"template_id": "policy3", "link_id": "e", "args": {"?principal": "User::\"a\"", "?resource": "Folder::\"a\""}},
{"template_id": "policy3", "link_id": "first", "args": {"?principal": "User::\"a\""}},
{"template_id": "policy3", "link_id": "f", "args": {"?principal": "alice"}},
{"templateId": "policy3", "link_id": "g", "args": {}}]`
	wantProblems(t, sources(policies, links),
		`p:7: policy "first": ...titel`, `p:8: policy "first": ...Long and String`, `p:9: policy "first": ...Team`, `p:11: policy "first": ...review`,
		`p:13: policy "policy1": syntax error...`, `p:15: policy "first": this id is already in use, at p:2...`,
		`l:2: policy "a": there is no template "policy4"...policy3`, `l:3: policy "b": ...User`, `l:4: policy "c": no request...`,
		`l:5: policy "d": ...gives no entity`, `l:6: policy "e": ...has no `+"`?resource`", `l:7: policy "first": ...in use`,
		`l:8: policy "f": ...not an entity uid`, `l:9: policy "g": ...template_id`)
}

func TestAnUnreadableFileIsNotBlamedOnItsLinks(t *testing.T) {
	from := sources("// caf\xe9", `[{"template_id": "t", "link_id": "a", "args": {"?principal": "User::\"a\""}}]`)
	wantProblems(t, from, "p:1: byte 0xE9 is not UTF-8...")
}

func TestABadSchemaHidesNoSyntaxError(t *testing.T) {
	from := sources("permit (principal, action, resource)", "")
	from.Schema.Data = []byte("entity A in [B];")
	wantProblems(t, from, "s:1: `B`...", `p:1: policy "policy0": syntax error...;`)
}

func nest(depth int, before, core, after string) string {
	return strings.Repeat(before, depth) + core + strings.Repeat(after, depth)
}

// Each of these would overflow the stack, or take time exponential in its length, if it reached cedar-go as it is.
func TestDeepPolicies(t *testing.T) {
	guards := make([]string, 2000)
	for i := range guards {
		guards[i] = fmt.Sprintf(`principal.hasTag("%d")`, i)
	}
	for _, c := range []struct{ condition, want string }{
		{nest(30, "if principal.active then (", "true", ") else false"), ""},
		{nest(30, "if (", "principal.active", ") then principal.active else false"), ""},
		{nest(2000, "principal.active || ", "false", ""), ""},
		{strings.Join(guards, " || "), ""},
		{strings.Join(guards, " && "), "too complex"},
		{nest(100_000, "(", "true", ")"), "nested more than"},
		{nest(500_000, "!", "true", ""), "too complex"},
		{nest(40_000, "if true then true else ", "true", ""), "too complex"},
		{nest(200_000, "", "principal", ".org"), "too complex"},
		{nest(40, "(if ", "principal.active", " then principal else principal) has profile.mentor"), "too complex"},
		{nest(40, "(if ", "principal.active", ` then principal else principal) is User in Group::"a"`), "too complex"},
		{nest(2_000_000, " ", "true", ""), "the limit for one policy"},
		{"principal.getTag(" + nest(40, "if true then (", `"a"`, `) else "b"`) + `) == ""`, "hasTag"},
		{nest(40, "", "principal", ".profile.mentor") + ".active", "may be absent"},
	} {
		_, err := bundle.Compile(sources(when(c.condition), ""), nil)
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%.80s: got %.300v, want %q", c.condition, err, c.want)
		}
	}
	deepJSON := jsonPolicy(nest(100_000, `{"!":{"arg":`, `{"Value":true}`, "}}"))
	wantProblems(t, sources(deepJSON, ""), "p:2: ...nested too deeply")
}

func TestEveryActionThatDiffersIsChecked(t *testing.T) {
	const schemaText = `entity User; entity Doc { open: Bool }; entity Site; action group;
		action a, b, c appliesTo { principal: User, resource: Doc, context: { mfa: Bool } };
		action d appliesTo { principal: User, resource: Doc };
		action e appliesTo { principal: User, resource: Site, context: { mfa: Bool } };
		action f, g in group appliesTo { principal: User, resource: Doc, context: { mfa: Bool } };`
	for text, want := range map[string]string{
		when(`context.mfa`):                               "mfa",
		when(`resource.open`):                             "Site",
		when(`action == Action::"c" && principal.colour`): "colour",
		when(`action in Action::"group" && action != Action::"f" && principal.colour`):       "colour",
		`permit (principal, action in [Action::"b"], resource) when { principal.colour };`:   "colour",
		`permit (principal, action in Action::"group", resource) when { principal.colour };`: "colour",
	} {
		from := sources(text, "")
		from.Schema.Data = []byte(schemaText)
		wantProblems(t, from, "p:1..."+want)
	}
}
