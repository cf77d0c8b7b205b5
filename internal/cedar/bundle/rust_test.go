package bundle_test

import (
	"cmp"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

type variant = testenv.CedarBundle

const smallSchema = `entity Group; entity User in [Group] { s: String, at: datetime };
	action all; action read in all appliesTo { principal: User, resource: Group, context: { b: Bool } };`

const (
	anything     = `permit (principal, action, resource);`
	userTemplate = `permit (principal == ?principal, action, resource);`
	anythingJSON = `{"effect": "permit", "principal": {"op": "All"}, "action": {"op": "All"}, "resource": {"op": "All"}, "conditions": []}`
	templateJSON = `{"effect": "permit", "principal": {"op": "==", "slot": "?principal"}, "action": {"op": "All"}, "resource": {"op": "All"}, "conditions": []}`
)

func ofSchema(text string) variant   { return variant{Schema: text} }
func ofPolicies(text string) variant { return variant{Schema: smallSchema, Policies: text} }
func ofCondition(text string) variant {
	return ofPolicies(when(text))
}
func ofJSONCondition(text string) variant { return ofPolicies(jsonPolicy(text)) }

func ofDeclarations(entities, actions string) variant {
	return ofSchema(`{"": {"entityTypes": {` + entities + `}, "actions": {` + actions + `}}}`)
}

func ofAttribute(jsonType string) variant {
	return ofDeclarations(`"A": {"shape": {"type": "Record", "attributes": {"a": `+jsonType+`}}}`, "")
}

func ofResourceScope(scope string) variant {
	return ofPolicies(strings.Replace(anythingJSON, `"resource": {"op": "All"}`, `"resource": `+scope, 1))
}

func ofValueEqualToItself(value string) variant {
	return ofJSONCondition(`{"==": {"left": {"Value": ` + value + `}, "right": {"Value": ` + value + `}}}`)
}

func ofLink(id, principal string) variant {
	v := ofPolicies(`@id("t") ` + userTemplate)
	v.Links = `[{"template_id": "t", "link_id": "` + id + `", "args": {"?principal": {"type": "` + principal + `", "id": "a"}}}]`
	return v
}

func compileVariant(v variant) (*bundle.Bundle, error) {
	from := sources(v.Policies, v.Links)
	from.Schema.Data, from.FromDisk = []byte(v.Schema), true
	return bundle.Compile(from, nil)
}

func TestWhatRustCedarAcceptsMeansWhatThePlainFormDoes(t *testing.T) {
	t.Parallel()
	const day, epoch = `{"__extn": {"fn": "duration", "arg": "1d"}}`, `{"__extn": {"fn": "datetime", "args": ["1970-01-01"]}}`
	const link = `"templateLinks": [{"templateId": "t", "newId": "l", "values": {"?principal": {"type": "User", "id": "a"}}}]`
	pairs := [][2]variant{
		{ofDeclarations(`"A": {}`, `"a": {"attributes": null}`), ofSchema(`entity A; action a;`)},
		{ofDeclarations(`"A": []`, `"a": []`), ofSchema(`entity A; action a;`)},
		{ofSchema("@doc(\"a\nb\") entity A { \"c\n\x00\": Long };"), ofSchema(`entity A { "c\n\0": Long };`)},
		{ofCondition("principal == User::\"\x00\" && principal.s like \"\x00*\""), ofCondition(`principal == User::"\0" && principal.s like "\0*"`)},
		{ofPolicies(strings.ReplaceAll(anythingJSON, "All", "all")), ofPolicies(anything)},
		{ofResourceScope(`{"op": "All", "entity": null, "slot": null}`), ofPolicies(anything)},
		{
			ofResourceScope(`{"op": "in", "entity": {"type": "Group", "id": "g"}, "slot": null}`),
			ofPolicies(`permit (principal, action, resource in Group::"g");`),
		},
		{
			ofValueEqualToItself(`{"Value": [{"__extn": {"fn": "offset", "args": [` + epoch + `, ` + day + `]}}], "n": 1}`),
			ofCondition(`{Value: [datetime("1970-01-02")], n: 1} == {Value: [datetime("1970-01-02")], n: 1}`),
		},
		{ofValueEqualToItself(`{"__extn": {"fn": "toDays", "arg": ` + day + `}}`), ofCondition(`1 == 1`)},
		{ofPolicies(`{"staticPolicies": "` + anything + ` // one\n` + anything + `"}`), ofPolicies(anything + anything)},
		{ofPolicies(`{"staticPolicies": ["` + anything + `"]}`), ofPolicies(anything)},
		{ofPolicies(`{"staticPolicies": {"a": "` + anything + ` // one"}}`), ofPolicies(`@id("a") ` + anything)},
		{ofPolicies(`{"templates": {"t": "` + userTemplate + `"}, ` + link + `}`), ofLink("l", "User")},
	}
	var odd []variant
	for _, pair := range pairs {
		odd = append(odd, pair[0])
	}
	for i, answer := range testenv.ValidateInRust(t, odd) {
		got, err := compileVariant(pairs[i][0])
		want, plainErr := compileVariant(pairs[i][1])
		if err := cmp.Or(err, plainErr); err != nil || answer.Refusal != "" {
			t.Errorf("%q\nShingle: %v\nRust Cedar: %s", odd[i], err, answer.Refusal)
			continue
		}
		// The text is what `publish` sends.
		published, err := compileVariant(variant{Schema: got.Schema().Text(), Policies: got.Text(), Links: pairs[i][1].Links})
		if err != nil || got.Version() != want.Version() || published.Version() != want.Version() {
			t.Errorf("%q is read as %q, error %v", odd[i], got.Text(), err)
		}
	}
}

func TestAStringInAPolicySetHoldsOnePolicy(t *testing.T) {
	wantProblems(t, sources(`{"staticPolicies": {"a": "`+anything+anything+`"}}`, ""), `p:1: policy "a": ...and holds 2`)
	wantProblems(t, sources(`{"staticPolicies": {"a": "// nothing"}}`, ""), `p:1: policy "a": ...and holds 0`)
}

func TestAnEmptySchemaIsReportedAsThat(t *testing.T) {
	for _, text := range []string{"", " \r\n\t", "// later\n", "/* later */", "\ufeff", "\xff\xfe", "\ufeff{ }\n", `{"": {"entityTypes": {}, "actions": {}}}`} {
		from := sources(when("principal.active"), "")
		from.Schema.Data = []byte(text)
		wantProblems(t, from, "s: the schema is empty...")
	}
	if _, err := bundle.Compile(bundle.Inputs{}, nil); err != nil {
		t.Errorf("a stored bundle that holds nothing is refused: %v", err)
	}
	wantProblems(t, bundle.Inputs{Schema: bundle.File{Name: "s"}, FromDisk: true}, "s: the schema is empty...")
}

// The keys of these two are the rows of docs/cedar.md.
var onlyRustAccepts = map[string][]variant{
	"An empty schema: only blanks, comments or `{}`": {ofSchema(""), ofSchema("// none"), ofSchema("{}")},
	"A JSON `appliesTo` with just one empty list":    {ofDeclarations(`"A": {}`, `"a": {"appliesTo": {"principalTypes": [], "resourceTypes": ["A"]}}`)},
	"A type name that is `Set` or starts with `Set::`, as an attribute's type in Cedar's syntax": {
		ofSchema(`entity Set; entity A { a: Set };`), ofSchema(`namespace Set { entity B; } entity A { a: Set::B };`),
	},
	"A policy or link whose scope no request can match": {ofPolicies(`forbid (principal is Group, action, resource);`), ofLink("l", "Group")},
	"An unknown key in a JSON scope, or in a `has` of several attributes": {
		ofResourceScope(`{"op": "All", "entity": {"type": "Group", "id": "g"}}`),
		ofJSONCondition(`{"has": {"left": {"Var": "context"}, "attr": ["a", "b"], "note": 1}}`),
	},
	"An empty id for a policy or link":         {ofPolicies(`{"staticPolicies": {"": ` + anythingJSON + `}}`), ofLink("", "User")},
	"`{}` as a policy set":                     {ofPolicies(`{}`)},
	"`\\x2a` or `\\u{2a}` in a `like` pattern": {ofCondition(`principal.s like "\x2a"`), ofCondition(`principal.s like "\u{2a}"`)},
	"`{\"Wildcard\": null}` in a JSON pattern": {ofJSONCondition(`{"like": {"left": {"Value": "a"}, "pattern": [{"Wildcard": null}]}}`)},
	"`unknown(\"x\")` in a policy":             {ofCondition(`unknown("x")`)},
	"Brackets around an entity, a slot or a list in the scope": {
		ofPolicies(`permit (principal == (User::"a"), action, resource);`),
		ofPolicies(`permit (principal == (?principal), action, resource);`),
		ofPolicies(`permit (principal, action in ([Action::"read"]), resource);`),
	},
}

var onlyShingleAccepts = map[string][]variant{
	"A missing comma in a schema's record or `appliesTo`": {
		ofSchema(`entity A { a: Long b: Long };`), ofSchema(`entity A; action a appliesTo { principal: A resource: A };`),
	},
	"A trailing comma in a schema's list, such as an `enum`": {ofSchema(`entity A enum ["a",];`), ofSchema(`entity A in [A,];`)},
	"`action a in []`":    {ofSchema(`action a in [];`)},
	"`/* */` in a schema": {ofSchema(`entity A; /* a */`)},
	"`Boolean` in Cedar's syntax, or as the name of an `EntityOrCommon`": {
		ofSchema(`entity A { a: Boolean };`), ofAttribute(`{"type": "EntityOrCommon", "name": "Boolean"}`),
	},
	"A JSON record type without `attributes`":                               {ofAttribute(`{"type": "Record"}`)},
	"An entity type's name as a JSON `type`, which names only common types": {ofAttribute(`{"type": "A"}`)},
	"`null` for an optional member of a JSON schema, such as `memberOfTypes`, or for a member that a JSON scope does not use": {
		ofDeclarations(`"A": {"memberOfTypes": null}`, ""), ofAttribute(`{"type": "Long", "required": null}`),
		ofResourceScope(`{"op": "is", "entity_type": "Group", "entity": null}`),
	},
	"`\"additionalAttributes\": false` on a type that is no record": {ofAttribute(`{"type": "Long", "additionalAttributes": false}`)},
	"`\"type\": \"\"` in an action's `memberOf`":                    {ofDeclarations("", `"a": {}, "b": {"memberOf": [{"type": "", "id": "a"}]}`)},
	"In a JSON schema, `::` in the name of an entity type, or an annotation whose key is no identifier": {
		ofDeclarations(`"A::B": {}`, ""), ofDeclarations(`"A": {"annotations": {"a b": ""}}`, ""),
	},
	"`templates` as an array, a template among `staticPolicies`, or the reverse": {
		ofPolicies(`{"templates": [` + templateJSON + `]}`), ofPolicies(`{"staticPolicies": {"t": ` + templateJSON + `}}`),
		ofPolicies(`{"templates": {"t": ` + anythingJSON + `}}`),
	},
	"More than four `!` or `-` in a row, or the two mixed":   {ofCondition(`!!!!!true`), ofCondition(`-----1 == 1`), ofCondition(`false && !-1`)},
	"A carriage return inside a string":                      {ofCondition("principal.s == \"a\rb\"")},
	"A datetime with a year of a minus sign and nine digits": {ofCondition(`principal.at > datetime("-000000001-01-01")`)},
	"In a JSON `Value`, a decimal with a plus sign or a record with the field `__expr`": {
		ofValueEqualToItself(`{"__extn": {"fn": "decimal", "arg": "+1.0"}}`), ofValueEqualToItself(`{"__expr": "a"}`),
	},
	"A type error behind `principal == principal \\|\\|`": {ofCondition(`principal == principal || 1`)},
	"Sets or records of different entity types that meet through an `if`, or in a set literal": {
		ofCondition(`(if context.b then [principal] else [resource]).isEmpty()`), ofCondition(`[{a: principal}, {a: resource}].isEmpty()`),
	},
}

func TestTheDifferencesFromRustCedarAreThoseInTheManual(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../../docs/cedar.md")
	if err != nil {
		t.Fatal(err)
	}
	var variants []variant
	var rustAccepts []bool
	for heading, rows := range map[string]map[string][]variant{"Only Rust Cedar accepts": onlyRustAccepts, "Only Shingle accepts": onlyShingleAccepts} {
		_, section, _ := strings.Cut(string(page), "## "+heading+"\n")
		_, section, _ = strings.Cut(section, "|---|---|")
		section, _, _ = strings.Cut(section, "\n\n")
		var listed []string
		for _, row := range regexp.MustCompile(`\n\| (.*?) \| `).FindAllStringSubmatch(section, -1) {
			listed = append(listed, row[1])
		}
		if tested := slices.Sorted(maps.Keys(rows)); !slices.Equal(slices.Sorted(slices.Values(listed)), tested) {
			t.Errorf("under %q the manual lists\n%q\nand the test has\n%q", heading, listed, tested)
		}
		for _, v := range slices.Concat(slices.Collect(maps.Values(rows))...) {
			variants, rustAccepts = append(variants, v), append(rustAccepts, strings.Contains(heading, "Rust"))
		}
	}
	for i, answer := range testenv.ValidateInRust(t, variants) {
		if _, err := compileVariant(variants[i]); (answer.Refusal == "") != rustAccepts[i] || (err == nil) == rustAccepts[i] {
			t.Errorf("%q\nShingle's error: %v\nRust Cedar's: %s", variants[i], err, answer.Refusal)
		}
	}
}
