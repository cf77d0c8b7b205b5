package cmd

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"
)

const (
	cedarRequest = ` --entities entities.json -l 'User::"ann"' -a 'Action::"read"' -r 'Doc::"plan"' -c context.json`
	permitsMFA   = `permit (principal, action, resource) when { context.mfa };`
)

func inCedarProject(t *testing.T) {
	t.Chdir(t.TempDir())
	noError(t, os.Mkdir("mixed", 0o700))
	const permitsAll = `{"effect": "permit", "principal": {"op": "All"}, "action": {"op": "All"}, "resource": {"op": "All"}, "conditions": []}`
	for name, text := range map[string]string{
		"app.cedarschema": `entity User, Doc; action read appliesTo { principal: User, resource: Doc, context: { mfa: Bool } };`,
		"schema.json": "\ufeff" + `{"": {"entityTypes": {"User": {}, "Doc": {}}, "actions": {"read": {"appliesTo": {"principalTypes": ["User"],
			"resourceTypes": ["Doc"], "context": {"type": "Record", "attributes": {"mfa": {"type": "Boolean"}}}}}}}}`,
		"app.cedar":     permitsMFA,
		"policy.json":   permitsAll,
		"mixed/a.cedar": permitsMFA,
		"mixed/b.json":  permitsAll,
		"share.cedar":   `@id("share") permit (principal == ?principal, action, resource);`,
		"links.json":    `[{"template_id": "share", "link_id": "ann", "args": {"?principal": "User::\"ann\""}}]`,
		"entities.json": `[]`,
		"context.json":  `{"mfa": true}`,
	} {
		noError(t, os.WriteFile(name, []byte(text), 0o600))
	}
}

func TestCommandLinesOfTheCedarCLI(t *testing.T) {
	inCedarProject(t)
	for _, line := range []string{
		"authorize -s app.cedarschema -p app.cedar -v",
		"authorize -s app.cedarschema -p share.cedar -k links.json --verbose --request-validation true",
		"authorize -s app.cedarschema -p app.cedar --schema-format cedar --policy-format cedar -vt",
		"authorize -s schema.json -p policy.json --schema-format json --policy-format=json --request-validation false",
		"-f plain authorize -s app.cedarschema -p mixed",
		"authorize -s app.cedarschema --policy-format cedar --error-format json",
	} {
		if got, err := runLine(t.Context(), line+cedarRequest, permitsMFA); err != nil || !strings.Contains(got, `"decision":"allow"`) {
			t.Errorf("shingle %s: got %q, %v", line, got, err)
		}
	}
	if _, err := runLine(t.Context(), "authorize -f json -s app.cedarschema -p share.cedar"+cedarRequest, permitsMFA); !errors.Is(err, ErrDenied) {
		t.Errorf("with policies named, standard input was read: %v", err)
	}
}

func TestMistakesWithTheCedarCLIsFlags(t *testing.T) {
	inCedarProject(t)
	for line, want := range map[string]string{
		"-s app.cedarschema -p app.cedar --policy-format json":    "app.cedar: --policy-format is json, but the file is not JSON",
		"-s app.cedarschema -p policy.json --policy-format cedar": "policy.json: --policy-format is cedar, but the file is JSON",
		"-s app.cedarschema -p mixed --policy-format cedar":       "b.json: --policy-format is cedar",
		"-s app.cedarschema -p app.cedar --schema-format json":    "app.cedarschema: --schema-format is json",
		"-s schema.json -p app.cedar --schema-format cedar":       "schema.json: --schema-format is cedar",
		"-s schema.json -p app.cedar --schema-format human":       "not one of cedar, json",
		"-s app.cedarschema -p app.cedar --request-validation no": "true or false",
		"-s app.cedarschema": "--schema and --policies",
		"-p app.cedar":       "--schema and --policies",
	} {
		if out, err := runLine(t.Context(), "authorize "+line+cedarRequest, ""); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("shingle authorize %s: got %q, %v; want an error with %q", line, out, err, want)
		}
	}
}

func TestTimingAndErrorsInJSONGoToStandardError(t *testing.T) {
	inCedarProject(t)
	stderrOf := func(line string) string {
		var stderr strings.Builder
		process := processOf(t, line+cedarRequest)
		process.Stderr = &stderr
		_ = process.Run() // The output tells.
		return stderr.String()
	}
	if got := stderrOf("authorize -t -s app.cedarschema -p app.cedar"); !strings.Contains(got, "microseconds") {
		t.Errorf("got %q", got)
	}
	var failure struct{ Message string }
	noError(t, json.Unmarshal([]byte(stderrOf("authorize -f json -s app.cedarschema -p gone.cedar")), &failure))
	if !strings.Contains(failure.Message, "gone.cedar") {
		t.Errorf("got %+v", failure)
	}
}
