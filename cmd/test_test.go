package cmd

import (
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	aliceReads     = `request: {principal: User::"alice", action: Action::"read", resource: Story::"harbour"}`
	passingCase    = "- {" + aliceReads + ", decision: allow}\n"
	publishedStory = `{"uid": {"type": "Story", "id": "s"}, "attrs": {"published": true, "desk": {"type": "Desk", "id": "d"}}, "parents": []}`
	// cedarCase is complete in the Cedar CLI's format but for the members that follow it.
	cedarCase = `{"request": {"principal": "User::\"u\"", "action": "Action::\"read\"", "resource": "Story::\"s\"", "context": {}}, `
)

func writeTestFiles(t *testing.T, files map[string]string) {
	for name, text := range files {
		noError(t, os.MkdirAll(filepath.Dir(name), 0o700))
		noError(t, os.WriteFile(name, []byte(text), 0o600))
	}
}

// expectTests runs `shingle test`, and looks for each text in what it prints and returns.
func expectTests(t *testing.T, flags string, passes bool, texts ...string) {
	t.Helper()
	out, err := runLine(t.Context(), "test "+flags, "")
	if out += fmt.Sprint(err); passes != (err == nil) {
		t.Errorf("%s: should pass: %t, but got\n%s", flags, passes, out)
	}
	for _, text := range texts {
		if !strings.Contains(out, text) {
			t.Errorf("%s: %q is not in\n%s", flags, text, out)
		}
	}
}

func TestCasesAreJudgedAsByTheCedarCLI(t *testing.T) {
	inNewsroom(t)
	story := `"entities": [` + publishedStory + `, {"uid": {"type": "User", "id": "u"}, "attrs": {}, "parents": [{"type": "Desk", "id": "d"}]}], `
	for members, problem := range map[string]string{
		story + `"decision": "allow", "reason": ["desk-reads-drafts"], "num_errors": 0`: "",
		story + `"decision": "allow", "reason": [], "num_errors": 0, "ticket": 7`:       "",
		`"entities": [], "decision": "deny", "reason": [], "num_errors": 2`:             "",
		`"entities": [], "decision": "deny", "reason": [], "num_errors": 1`:             "expected 1 error, got 2",
		`"entities": [], "decision": "allow", "reason": [], "num_errors": 2`:            `Story::"s" does not exist`,
		story + `"decision": "deny", "reason": [], "num_errors": 0`:                     "expected deny, got allow",
		story + `"decision": "allow", "reason": ["author-edits"], "num_errors": 0`:      "`author-edits` is not among the determining",
		story + `"decision": "allow", "reason": ["author-edit"], "num_errors": 0`:       "no policy has the id `author-edit`; did you mean",
		story + `"decision": "allow", "reason": [], "has_error": false`:                 `unknown key "has_error"`,
		story + `"decision": "deny",` + "\n" + `"decision": "allow"`:                    "line 3",
	} {
		writeTestFiles(t, map[string]string{"t.json": "[\n" + cedarCase + members + "},\n" + `{"request": ` + aliceAsJSON + `, "decision": "allow"}]`})
		if problem == "" {
			expectTests(t, "--tests t.json", true, "2 passed, 0 failed")
		} else {
			expectTests(t, "--tests t.json", false, "FAIL  t.json:2\n", problem, "1 passed, 1 failed")
		}
	}
}

func TestAMalformedCaseFailsAlone(t *testing.T) {
	inNewsroom(t)
	const carolLists = `request: {principal: User::"carol", action: Action::"read", resource: Story}`
	entity := func(members string) string {
		return "{" + aliceReads + ", decision: deny, num_errors: 2, entities: [{" + members + "}]}"
	}
	for written, problem := range map[string]string{
		"allow":                                 "must be an object",
		"{decision: deny}":                      "needs `request`",
		"{" + aliceReads + "}":                  "needs `decision` or `list`",
		"{" + aliceReads + ", decision: Allow}": `expected "allow" or "deny"`,
		"{" + aliceReads + ", decision: allow, reasons: [x]}":                                                         "did you mean `reason`?",
		"{" + aliceReads + ", decision: allow, reason: x}":                                                            "expected a list of policy ids",
		"{" + aliceReads + ", decision: allow, reason: }":                                                             "expected a list of policy ids",
		"{" + aliceReads + ", decision: allow, num_errors: '0'}":                                                      "expected a whole number",
		"{" + aliceReads + ", decision: allow, num_errors: 00}":                                                       "not a plain whole number",
		"{" + aliceReads + ", decision: deny, decision: allow}":                                                       "given twice",
		"{" + aliceReads + ", decision: allow, entities: }":                                                           "expected an array of entities",
		"{" + aliceReads + ", decision: allow, entities: no.json}":                                                    "no.json",
		"{" + aliceReads + ", decision: allow, name: !x y}":                                                           "the tag",
		"&loop {description: [*loop]}":                                                                                "nested too deeply",
		"{" + aliceReads + ", list: []}":                                                                              "unknown",
		"{" + carolLists + ", decision: deny}":                                                                        "request: resource",
		"{" + carolLists + ", list: [], decision: deny}":                                                              "takes no `decision`",
		"{" + carolLists + ", list: }":                                                                                "write [] for none",
		"{" + carolLists + ", list: [final]}":                                                                         "list: item 1",
		`{request: {principal: User::"a", action: Action::"fly", resource: Story::"s"}, decision: deny}`:              "fly",
		`{request: {principal: User::"a", action: Action::"read", resource: Story::"s", contxt: {}}, decision: deny}`: "did you mean `context`?",
		entity(`uid: Usr::"u", attrs: {}, parents: []`):                                                               "did you mean `User`?",
		entity(`uid: User::"u", attrs: {emial: x}, parents: []`):                                                      "emial",
		entity(`uid: User::"u", attrs: {salary: x}, parents: []`):                                                     "salary",
		entity(`uid: User::"u", attrs: {}, parent: []`):                                                               "did you mean `parents`?",
		entity(`uid: User::"u", attrs: {}, parents: [Story::"s"]`):                                                    "member of `Story`",
		entity(`uid: Story::"harbour", attrs: {}, parents: []`):                                                       "attribute `",
		entity(`uid: Action::"read", attrs: {}, parents: [Action::"edit"]`):                                           "does not make this action a member",
	} {
		writeTestFiles(t, map[string]string{"t.yaml": passingCase + "- " + written + "\n" + passingCase})
		expectTests(t, "--tests t.yaml", false, "FAIL  t.yaml:2", problem, "2 passed, 1 failed")
	}
}

func TestAFileWithNoCasesFails(t *testing.T) {
	inNewsroom(t)
	writeTestFiles(t, map[string]string{"good.yaml": passingCase, "none/README.md": ""})
	expectTests(t, "--tests none", false, "no test cases in none")
	expectTests(t, "--tests good.yaml --tests absent", false, "absent")
	for _, file := range [][3]string{
		{"t.json", "[]", "no test cases"}, {"t.json", "", "no test cases"}, {"t.yaml", "# none\n", "no test cases"},
		{"t.json", "[\n{,}]", "line 2"}, {"t.yaml", "- a\n- [b\n", "line 2"}, {"t.json", "7", "expected a list of cases"},
		{"t.json", `{"cases": {}}`, "must be a list"}, {"t.json", `{"cases": [], "cases": []}`, "given twice"},
		{"t.yaml", "entites: []\ncases:\n" + passingCase, "did you mean `entities`?"}, {"t.yaml", "entities: []", "expected a list of cases"},
		{"t.yaml", passingCase + "---\ntext", "line 3"},
	} {
		writeTestFiles(t, map[string]string{file[0]: file[1]})
		expectTests(t, "--tests good.yaml --tests "+file[0], false, "FAIL  "+file[0]+"\n", file[2], "1 passed, 1 failed")
	}
}

func TestWarningsFailOnlyAStrictRun(t *testing.T) {
	inNewsroom(t)
	for written, warning := range map[string]string{
		`[` + cedarCase + `"entities": [], "decision": "deny", "reason": [], "num_errors": 2, "reasons": ["x"]}]`:    `ignored the unknown key "reasons"`,
		"- {" + strings.Replace(aliceReads, "alice", "alcie", 1) + ", decision: deny}":                               `User::"alcie" does not exist`,
		"- {" + aliceReads + `, decision: deny, num_errors: 2, entities: [{uid: Usr::"u", attrs: {}, parents: []}]}`: "Usr",
	} {
		writeTestFiles(t, map[string]string{"cases": written})
		expectTests(t, "--tests cases --validate-entities warn", true, "warning", warning)
		expectTests(t, "--tests cases --validate-entities warn --strict", false, warning)
	}
}

func TestAFolderOfTestsWithSharedEntities(t *testing.T) {
	inNewsroom(t)
	const reads = `{principal: User::"u", action: Action::"read", resource: Story::"s"}`
	writeTestFiles(t, map[string]string{
		"policies/all.cedar":     `permit (principal, action, resource) when { resource.published };`,
		"policies/t/story.json":  "[" + publishedStory + "]",
		"policies/t/.draft.json": "{",
		"policies/t/a.json":      `{"cases": [` + cedarCase + `"decision": "allow"}], "entities": "story.json"}`,
		"policies/t/deep/b.YML": `entities: ../story.json
cases:
  - &first {request: ` + reads + `, decision: allow}
  - {<<: *first, decision: deny, entities: [{uid: Story::"s", attrs: {published: False}, parents: []}]}
  - *first
  - request: {principal: User::"u", action: Action::"read", resource: Story}
    entities: [{uid: Story::"t", attrs: {published: true}, parents: []}]
    list: [Story::"t", Story::"s"]
---
- {request: ` + reads + `, decision: deny, entities: [], num_errors: 1}`,
		"unsourced.yaml": "schema: schema.cedarschema\npolicies: policies\n",
		"unset.yaml":     "schema: schema.cedarschema\npolicies: policies\nloader_url: ${NO_SUCH_VARIABLE}\n",
		"live.yaml":      "- {request: " + reads + ", decision: deny, num_errors: 1}",
	})
	expectTests(t, "--config unsourced.yaml --tests policies/t -v", true, "ok    policies/t/deep/b.YML:4\n", "6 passed, 0 failed")
	expectTests(t, "--config unsourced.yaml --tests policies/t --tests live.yaml", false, "no source is configured", "6 passed, 1 failed")
	// A source that is down, or lacks its variable, matters only to the cases that read it.
	expectTests(t, "--config unset.yaml --tests policies/t --tests live.yaml", false, "NO_SUCH_VARIABLE", "6 passed, 1 failed")
	expectTests(t, "--config unsourced.yaml --entities gone.json --tests policies/t --tests live.yaml", false, "gone.json", "6 passed, 1 failed")
}

func TestExpectedListsOnADatabase(t *testing.T) {
	db := inNewsroomDatabase(t)
	writeTestFiles(t, map[string]string{"t.yaml": `
- {request: {principal: User::"carol", action: Action::"read", resource: {type: Story}}, list: [Story::"trams", Story::"final"]}
- {request: {principal: User, action: Action::"read", resource: Story::"harbour"}, list: [User::"alice", User::"bob"]}
- {request: {principal: User::"bob", resource: Story::"harbour", context: {mfa: true}}, list: [Action::"edit", Action::"read"]}`})
	expectTests(t, "--config sql.yaml --tests t.yaml", true, "3 passed")
	_, err := db.ExecContext(t.Context(), "UPDATE stories SET published = 1")
	noError(t, err)
	expectTests(t, "--config sql.yaml --tests t.yaml", false, `listed, but not expected: Story::"harbour"`, `ALLOW for User::"carol"`, "1 passed, 2 failed")
}

func TestAFailureTellsWhatTheSliceCannotShow(t *testing.T) {
	t.Chdir(t.TempDir())
	writeTestFiles(t, map[string]string{
		"shingle.yaml": "{schema: s, policies: p, template_linked: l, forbid_errors: deny}",
		"s":            "entity U { banned: Bool }; entity D { readers: Set<U> }; action a appliesTo { principal: U, resource: D };",
		"p": `permit (principal, action, resource) when { resource.readers.contains(principal) };
			forbid (principal, action, resource) when { principal.banned };
			permit (principal == ?principal, action, resource); permit (principal, action, resource == ?resource);`,
		"l": `[{"template_id": "policy2", "link_id": "lent", "args": {"?principal": "U::\"l\""}}]`,
		"t.yaml": `entities:
- {uid: D::"d", attrs: {readers: [{type: U, id: r}]}, parents: []}
- {uid: U::"u", attrs: {banned: false}, parents: []}
- {uid: U::"l", attrs: {banned: false}, parents: []}
cases:
- {request: {principal: U::"u", action: Action::"a", resource: D::"d"}, decision: allow}
- {request: {principal: U::"x", action: Action::"a", resource: D::"d"}, decision: allow}
- {request: {principal: U::"l", action: Action::"a", resource: D::"d"}, decision: allow, reason: [lent]}`,
	})
	expectTests(t, "--tests t.yaml", false, "`readers` of D::\"d\" may have more members, but does not hold U::\"u\"",
		"could not check policy policy1", `D::"d": readers contains U::"x"`, "never determined a decision:\n  policy0\n  policy3\n1 passed")
}

func TestJUnitHoldsEveryCase(t *testing.T) {
	inNewsroom(t)
	writeTestFiles(t, map[string]string{"t.yaml": passingCase + passingCase + "- {name: \"<a>]]>\\e\", " + aliceReads + ", decision: deny}\n- {}"})
	expectTests(t, "--tests t.yaml --junit out.xml", false, `<a>]]>\x1b`)
	text, err := os.ReadFile("out.xml")
	noError(t, err)
	var report struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
		Errors   int `xml:"errors,attr"`
		Cases    []struct {
			Name    string `xml:"name,attr"`
			Line    int    `xml:"line,attr"`
			Failure string `xml:"failure"`
			Error   string `xml:"error"`
		} `xml:"testsuite>testcase"`
	}
	noError(t, xml.Unmarshal(text, &report))
	if c := report.Cases; report.Tests != 4 || report.Failures != 1 || report.Errors != 1 || len(c) != 4 || c[0].Name == c[1].Name || c[0].Failure+c[0].Error != "" ||
		c[2].Line != 3 || !strings.HasPrefix(c[2].Name, "<a>]]>") || !strings.Contains(c[2].Failure, "desk-reads-drafts") || !strings.Contains(c[3].Error, "request") {
		t.Errorf("got %s", text)
	}
	writeTestFiles(t, map[string]string{"t.yaml": passingCase})
	expectTests(t, "--tests t.yaml --junit absent/out.xml", false, "--junit")
}
