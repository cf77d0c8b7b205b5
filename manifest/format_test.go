package manifest

import (
	"bytes"
	"flag"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func example(t testing.TB) *bundle.Bundle {
	t.Helper()
	sources, err := bundle.Read("testdata/schema.cedarschema", "testdata/policies.cedar", "testdata/links.json")
	if err != nil {
		t.Fatal(err)
	}
	b, err := bundle.Compile(sources, nil)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestGolden(t *testing.T) {
	m := compute(example(t))
	indented := jsontext.Value(m.encode())
	if err := indented.Indent(); err != nil {
		t.Fatal(err)
	}
	for name, got := range map[string]string{"manifest.txt": m.Text(), "manifest.json": string(indented) + "\n"} {
		if *update {
			if err := os.WriteFile("testdata/"+name, []byte(got), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if diff := cmp.Diff(string(read(t, name)), got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
	saved, err := Parse(append([]byte("\ufeff"), bytes.ReplaceAll(read(t, "manifest.json"), []byte("\n"), []byte("\r\n"))...))
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(saved.encode(), m.encode()) {
		t.Errorf("the saved manifest reads as another:\n%s", saved.encode())
	}
}

// An operand that read back as another value would make a slice probe for the wrong member.
func TestOperandsSurviveJSON(t *testing.T) {
	for _, condition := range []string{
		`resource.labels.contains("a\"\\\n\u{0}\u{7f}\u{200b}\u{fffd}é😀 }; // when { ")`,
		`resource.labels.containsAny(["b", "a", "'"])`,
		`resource.readers.contains(User::"o'é\u{301}\t")`,
		`resource.notes.contains({"é\n\"": -9223372036854775808})`,
		`resource.notes.contains({"é\n\"": 1 - (2 - -principal.level) * -(3)})`,
		`resource.times.contains(datetime("9999-12-31").offset(duration("400d")))`,
		`resource.times.contains(datetime("0000-01-01").offset(duration("-400d1ms")))`,
		`resource.times.contains(resource.expires.offset(duration("-9223372036854775808ms")))`,
		`resource.labels.contains(if resource.title like "\**a\\" || !(!context.mfa) then "a" else "b")`,
		`resource.labels.contains(if ip("::ffff:102:304/120").isInRange(resource.network) && decimal("-0.0001").lessThan(decimal("1.0")) then "a" else "b")`,
		`resource.labels.contains({"if": context.key, "\u{1}\u{200b}": {"\u{1}\u{200b}": 1}}["if"])`,
	} {
		t.Run(condition, func(t *testing.T) {
			m := compute(compile(t, onView(condition)))
			if diff := cmp.Diff(mergeAll(m.tries[view]), mergeAll(checkRoundTrip(t, m).tries[view]), cmp.Comparer(sameExpr), cmp.AllowUnexported(Node{}, pathStep{}, Use{})); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func sameExpr(a, b *expr.Expr) bool {
	if a == nil || b == nil {
		return a == b
	}
	if a.Op == expr.Literal {
		return b.Op == expr.Literal && a.Value.Equal(b.Value)
	}
	return a.Op == b.Op && a.Name == b.Name && slices.Equal(a.Keys, b.Keys) &&
		reflect.DeepEqual(a.Pattern, b.Pattern) && slices.EqualFunc(a.Args, b.Args, sameExpr)
}

func TestParseRefuses(t *testing.T) {
	good := string(compute(example(t)).encode())
	lastRequest := good[strings.LastIndex(good, `,{"principal":`) : len(good)-len("]}")]
	for _, c := range []struct{ old, new, want string }{
		{good, ``, `expected JSON, got nothing`},
		{good, `[]`, `expected an object, got an array`},
		{good, good[:len(good)-1], `invalid JSON`},
		{`"format":1`, `"format":2,"more":0`, `it has format 2, and this version of Shingle reads only format 1`},
		{`"format":1,`, ``, `"format" is missing`},
		{`"requests"`, `"request"`, `unknown key "request"`},
		{`"entityTypes"`, `"entityTypes":0,"other"`, `schema`},
		{`"links":2`, `"links":1.5`, `templates[0]: "links" must be a whole number above 0`},
		{lastRequest, ``, `"requests" lacks Action::"view" by User on Doc`},
		{lastRequest, lastRequest + lastRequest, `requests[3]: Action::"view" by User on Doc is listed twice`},
		{`"principal":"Robot"`, `"principal":"Org"`, `requests[0]: the schema does not allow Action::"run" by Org on Folder`},
		{`"id":"run"},"resource"`, `"id":"ran"},"resource"`, `the schema has no action`},
		{`"name":"principal"`, `"name":"user"`, `requests[0]: roots[0]: "name": there is no variable "user"`},
		{`"name":"principal"`, `"name":1`, `"name": expected a string, got a number`},
		{`"kind":"variable"`, `"kind":"attribute"`, `a path starts with`},
		{`"kind":"attribute"`, `"kind":"variable"`, `a path starts with`},
		{`"name":"Org::\"hq\""`, `"name":"hq"`, `roots[2]: "name"`},
		{`"kind":"is-empty"`, `"kind":"isempty"`, `unknown kind "isempty"`},
		{`"kind":"is-empty"`, `"kind":"contains"`, `"operand": "contains" needs one`},
		{`"kind":"contains"`, `"kind":"value"`, `"operand": "value" takes none`},
		{`"operand":"principal"`, `"operand":"principal."`, `uses[0]: "operand"`},
		{`"operand":"principal"`, `"operand":"true } when { principal"`, `expected one Cedar expression`},
		{`"operand":"principal"`, `"operand":"true }; permit (principal, action, resource) when { principal"`, `expected one Cedar expression`},
		{`"operand":"Group"`, `"operand":"Gruop"`, "the schema has no entity type `Gruop`"},
		{`"policies":["closed"]`, `"policies":[]`, `"policies" is empty`},
		{`"policies":["closed"]`, `"policies":[null]`, `policies[0]: expected a string, got null`},
		{`,"uses":[{"kind":"value","policies":["closed"]}]`, ``, `it has neither "uses" nor "children"`},
	} {
		if _, err := Parse([]byte(strings.Replace(good, c.old, c.new, 1))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %.60s: got %v, want %s", c.new, err, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(compute(example(f)).encode())
	f.Add(compute(compileWith(f, []byte(`entity U { s: Set<U> }; action a appliesTo { principal: U, resource: U };`),
		`permit (principal, action, resource) when { resource.s.contains(if principal in U::"" then principal else resource) };`, nil)).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Parse(data); err == nil {
			checkRoundTrip(t, m)
		}
	})
}
