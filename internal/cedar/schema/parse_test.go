package schema

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/problem"
)

const cedarSyntax = `
namespace App {
  type Person = { name: String, "home ip"?: ipaddr, colour: Colour };
  entity Colour enum ["red", "blue"];
  entity Team in [Team];
  entity User in [Team] { name: String, "home ip"?: ipaddr, colour: Colour } tags Set<Long>;
  action read;
  action view in [read] appliesTo { principal: User, resource: [Team, User], context: { who: Person } };
}`

const jsonSyntax = `{"App": {
  "commonTypes": {"P": {"type": "Record", "additionalAttributes": false, "attributes": {
    "name": {"type": "String"},
    "home ip": {"type": "Extension", "name": "ipaddr", "required": false},
    "colour": {"type": "Entity", "name": "App::Colour"}}}},
  "entityTypes": {
    "Colour": {"enum": ["blue", "red"]},
    "Team": {"memberOfTypes": ["Team"]},
    "User": {"memberOfTypes": ["Team"], "shape": {"type": "P"}, "tags": {"type": "Set", "element": {"type": "Long"}}}},
  "actions": {
    "read": {"appliesTo": {"principalTypes": [], "resourceTypes": []}},
    "view": {"memberOf": [{"id": "read"}], "appliesTo": {"principalTypes": ["User"], "resourceTypes": ["User", "Team"],
      "context": {"type": "Record", "attributes": {"who": {"type": "P"}}}}}}}}`

func mustParse(t *testing.T, text string) *Schema {
	t.Helper()
	s, err := Parse("s", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestBothSyntaxesDeclareTheSame(t *testing.T) {
	want := mustParse(t, cedarSyntax)
	for _, text := range []string{jsonSyntax, string(want.JSON()), string(mustParse(t, jsonSyntax).JSON()), strings.ReplaceAll(cedarSyntax, "  ", "\u00a0"), "\uFEFF" + strings.ReplaceAll(cedarSyntax, "\n", "\r\n")} {
		if mustParse(t, text).Digest() != want.Digest() {
			t.Errorf("another digest for %s", text)
		}
	}
}

func TestDigestAndShapeFollowTheDeclarations(t *testing.T) {
	base := mustParse(t, cedarSyntax)
	for _, c := range []struct {
		old, new    string
		userChanges bool
	}{
		{`"home ip"?`, `"home ip"`, true},
		{`"blue"]`, `"blue", "green"]`, true},
		{"Set<Long>", "Set<String>", true},
		{"User in [Team]", "User", true},
		{"view in [read]", "view", false},
		{"[Team, User]", "[Team]", false},
		{"who:", "whom:", false},
	} {
		changed := mustParse(t, strings.ReplaceAll(cedarSyntax, c.old, c.new))
		if changed.Digest() == base.Digest() {
			t.Errorf("%s: the digest is the same", c.new)
		}
		if got := changed.Entity("App::User").TypeHash != base.Entity("App::User").TypeHash; got != c.userChanges {
			t.Errorf("%s: the shape of User changed: %t", c.new, got)
		}
	}
}

func TestProblemsHaveLinesAndAdvice(t *testing.T) {
	inJSON := func(entities, actions string) string {
		return "{\"\": {\n\"entityTypes\": {\"User\": {}" + entities + "},\n\"actions\": {" + actions + "}}}"
	}
	for name, c := range map[string]struct {
		text string
		want []string // one for each problem: its beginning, then "..." and a part of the rest
	}{
		"all undeclared names": {
			"entity User;\nentity Doc in [Flder] {\n owner: Usr,\n n: Strng };\nentity Folder;\naction read;\naction view in [raed] appliesTo {\n principal: user,\n resource: Doc };",
			[]string{"s:2: `Flder`...`Folder`?", "s:3: `Usr`...`User`?", "s:4: `Strng`...`String`?", "s:7: `raed`...`read`?", "s:8: `user`...`User`?"},
		},
		"unqualified":        {"namespace A { entity User; }\nnamespace B {\n entity Doc {\n owner: User }; }", []string{"s:4: `User`...`A::User`?"}},
		"keyword":            {"entity A;\nentty B;", []string{"s:2: expected declaration...`entity`?"}},
		"syntax":             {"entity A {\n a String };", []string{"s:2: expected ':'..."}},
		"twice":              {"entity A;\nentity A;\n\n\nentity B;", []string{"s:2: entity \"A\" is declared twice..."}},
		"no principal":       {"entity A;\naction a appliesTo { resource: A };", []string{"s:2: appliesTo must include a principal...placeholder entity type"}},
		"no resource types":  {"entity A;\naction a appliesTo { principal: A, resource: [] };", []string{"s:2: resource types...placeholder entity type"}},
		"recursive type":     {"entity E;\ntype A = Set<B>;\ntype B = {a: A};", []string{"s:2: the common type `A` contains itself..."}},
		"action cycle":       {"entity E;\naction a in [a];", []string{"s:2: cycle..."}},
		"shadowing":          {"entity U;\nnamespace N {\n entity U; }", []string{"s:3: definition of..."}},
		"context":            {"entity U;\naction a appliesTo {principal: U, resource: U, context: U};", []string{"s:2: action \"a\" context must..."}},
		"entity Action":      {"\nentity Action;", []string{"s:2: `Action`..."}},
		"legacy code page":   {"entity A;\n// caf\xe9", []string{"s:2: byte 0xE9...UTF-8"}},
		"json: syntax":       {"{\n\"\": {,}}", []string{"s:2: invalid JSON..."}},
		"json: comment":      {"// why\n{}", []string{"s:1: invalid JSON..."}},
		"json: line break":   {inJSON(`, "D": {"memberOfTypes": ["a\nb"]}`, ""), []string{"s:2: `a\\nb` is not..."}},
		"json: array":        {"[]", []string{"s: a schema in JSON is an object..."}},
		"json: no namespace": {`{"entityTypes": {}}`, []string{`s:1: "entityTypes" and...namespace`}},
		"json: key":          {inJSON(",\n\"Doc\": {\"memberOfType\": []}", ""), []string{"s:3: in \"Doc\": unknown key...`memberOfTypes`?"}},
		"json: name":         {inJSON(",\n\"a b\": {}", ""), []string{`s:3: "a b" cannot...`}},
		"json: undeclared":   {inJSON(",\n\"Doc\": {\"memberOfTypes\":\n[\"Usr\"]}", ""), []string{"s:4: `Usr`...`User`?"}},
		"json: extension":    {inJSON(",\n\"Doc\": {\"tags\": {\"type\": \"Extension\", \"name\": \"ipadr\"}}", ""), []string{"s:3: `ipadr`...`ipaddr`?"}},
		"json: shape":        {inJSON(",\n\"Doc\": {\"shape\": {\"type\": \"Long\"}}", ""), []string{`s:3: the shape of "Doc"...`}},
		"json: set":          {inJSON(",\n\"Doc\": {\"tags\": {\"type\": \"Set\"}}", ""), []string{`s:3: ...missing element`}},
		"json: shape's type": {inJSON(`, "D": {"shape": {"type": "Set"}}`, ""), []string{`s:...entity "D" shape: set type missing element`}},
		"json: open record":  {inJSON(`, "D": {"shape": {"type": "Record", "additionalAttributes": true}}`, ""), []string{`s:2: "additionalAttributes"...`}},
		"json: appliesTo": {
			inJSON("", "\n\"a\": {\"appliesTo\": {\"resourceTypes\": [\"User\"]}},\n\"b\": {\"appliesTo\": {\"principalTypes\": [\"User\"], \"resourceTypes\": []}}"),
			[]string{`s:4: the appliesTo of action "a" lists no principalTypes...placeholder entity type`, `s:5: the appliesTo of action "b" lists no resourceTypes...placeholder`},
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Parse("s", []byte(c.text))
			problems, _ := errors.AsType[problem.List](err)
			if len(problems) != len(c.want) {
				t.Fatalf("got %v\nwant %q", err, c.want)
			}
			for i, want := range c.want {
				start, part, _ := strings.Cut(want, "...")
				if rest, found := strings.CutPrefix(problems[i].String(), start); !found || !strings.Contains(rest, part) {
					t.Errorf("got  %s\nwant %s", problems[i], want)
				}
			}
		})
	}
}

func TestHugeTypesAreRefused(t *testing.T) {
	chain := func(length int, format string) string {
		var text strings.Builder
		for i := range length {
			fmt.Fprintf(&text, "type T%d = "+format+";\n", i+1, i)
		}
		return text.String() + fmt.Sprintf("type T0 = Long; entity E { a: T%d };", length)
	}
	const deep = 1_000_000
	for _, c := range []struct{ text, want string }{
		{"entity E tags " + strings.Repeat("Set<", deep) + "Long" + strings.Repeat(">", deep) + ";", "nested"},
		{"entity E " + strings.Repeat("{a:", deep), "nested"},
		{`{"":` + strings.Repeat(`{"element":`, deep), "nested"},
		{chain(5000, "T%d"), "nested"},
		{chain(60, "{a: T%[2]d, b: T%[2]d}"), "nested"},
		{chain(20, "{a: T%[2]d, b: T%[2]d, c: T%[2]d}"), "written out"},
	} {
		if _, err := Parse("s", []byte(c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60s: got %.200v", c.text, err)
		}
	}
}

func TestCheckUID(t *testing.T) {
	s := mustParse(t, cedarSyntax)
	for uid, want := range map[types.EntityUID]string{
		types.NewEntityUID("App::User", "anyone"): "<nil>",
		types.NewEntityUID("App::Colour", "red"):  "<nil>",
		types.NewEntityUID("App::Action", "read"): "<nil>",
		types.NewEntityUID("User", "a"):           "did you mean `App::User`?",
		types.NewEntityUID("App::Colour", "bleu"): "did you mean `blue`?",
		types.NewEntityUID("Action", "view"):      "did you mean `App::Action::\"view\"`?",
	} {
		if got := fmt.Sprint(s.CheckUID(uid)); !strings.HasSuffix(got, want) {
			t.Errorf("%s: got %s, want %s", uid, got, want)
		}
	}
}

func TestCheckNamesEachBadField(t *testing.T) {
	context := mustParse(t, cedarSyntax).Action(types.NewEntityUID("App::Action", "view")).Context
	who := types.NewRecord(types.RecordMap{"home ip": types.String("private"), "colour": types.NewEntityUID("App::Team", "t"), "age": types.Long(1)})
	got := fmt.Sprint(context.Check(types.NewRecord(types.RecordMap{"who": who})))
	want := "[attribute `who.colour`: expected App::Colour, got App::Team attribute `who.home ip`: expected ipaddr, got String " +
		"attribute `who.name`: the schema requires it, but it is missing attribute `who.age`: the schema does not declare it]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(cedarSyntax)
	f.Add(jsonSyntax)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse("s", []byte(text))
		if err != nil {
			if strings.Contains(err.Error(), "cedar-go cannot process") {
				t.Fatal(err)
			}
			return
		}
		if mustParse(t, s.Text()).Digest() != s.Digest() {
			t.Error("the digest does not survive Text")
		}
	})
}
