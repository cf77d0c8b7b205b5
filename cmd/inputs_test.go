package cmd

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// Each file has an accent on its first line, and the decision depends on all that a command reads.
var accentedInputs = map[string]string{
	"shingle.yaml": "# Café\nschema: schema.cedarschema\npolicies: policies.cedar\ntemplate_linked: links.json\nentities: entities.json\n",
	"schema.cedarschema": `entity User { "rôle": String }; entity Menu;
action read appliesTo { principal: User, resource: Menu, context: { place: String } };`,
	"schema.json": `{"": {"entityTypes": {"Menu": {}, "User": {"shape": {"type": "Record", "attributes": {"rôle": {"type": "String"}}}}},
"actions": {"read": {"appliesTo": {"principalTypes": ["User"], "resourceTypes": ["Menu"],
"context": {"type": "Record", "attributes": {"place": {"type": "String"}}}}}}}}`,
	"policies.cedar": `@id("invité") permit (principal == ?principal, action, resource) // to the end of the line
when { principal["rôle"] == "gérante" && context.place == "café" };`,
	"policies.json": `{"templates": {"invité": {"effect": "permit", "principal": {"op": "==", "slot": "?principal"},
"action": {"op": "All"}, "resource": {"op": "All"}, "conditions": []}}, "staticPolicies": {}, "templateLinks": []}`,
	"links.json": `[{"template_id": "invité", "link_id": "für-zoë",
"args": {"?principal": "User::\"zoë\""}}]`,
	"entities.json": `[{"uid": {"type": "User", "id": "zoë"},
"attrs": {"rôle": "gérante"}, "parents": []}]`,
	"request.json": `{"principal": "User::\"zoë\"", "action": "Action::\"read\"",
"resource": "Menu::\"1\"", "context": {"place": "café"}}`,
	"context.json": "{\"place\": \"café\"\n}",
}

func TestEveryInputAsPeopleSaveIt(t *testing.T) {
	const ask = "authorize --request-json request.json"
	lines := map[string]string{
		"shingle.yaml": ask, "schema.cedarschema": ask, "policies.cedar": ask, "links.json": ask, "entities.json": ask, "request.json": ask,
		"schema.json":   ask + " --schema schema.json",
		"policies.json": ask + " --policies policies.json",
		"context.json":  `authorize --principal 'User::"zoë"' --action 'Action::"read"' --resource 'Menu::"1"' --context context.json`,
	}
	for file, clean := range accentedInputs {
		t.Run(file, func(t *testing.T) {
			t.Chdir(t.TempDir())
			for name, text := range accentedInputs {
				noError(t, os.WriteFile(name, []byte(text), 0o600))
			}
			want, err := runLine(t.Context(), lines[file], "")
			if noError(t, err); !strings.Contains(want, `"reasons":["für-zoë"]`) {
				t.Fatalf("the clean files give %s", want)
			}
			runWith := func(text string, as encoding.Encoding) (string, error) {
				saved, err := as.NewEncoder().String(text)
				noError(t, err)
				noError(t, os.WriteFile(file, []byte(saved), 0o600))
				return runLine(t.Context(), lines[file], "")
			}
			for _, text := range []string{clean, strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "\n", "\r"), "\n \n" + clean + "\n\n \n"} {
				for _, as := range []encoding.Encoding{
					unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
					unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
				} {
					if got, err := runWith(text, as); err != nil || got != want {
						t.Errorf("%q in %v: got %q, %v", text, as, got, err)
					}
				}
			}
			if _, err := runWith(clean, charmap.Windows1252); err == nil || !strings.Contains(err.Error(), file) || !strings.Contains(err.Error(), "save the file as UTF-8") {
				t.Errorf("in a code page: got %v", err)
			}
		})
	}
}

func TestAMissingSourceShowsAtEveryLogLevel(t *testing.T) {
	const alarm = "decisions may be wrong: the policies read entities (Desk, Story, User) that no source serves"
	inNewsroom(t)
	noError(t, os.WriteFile("shingle.yaml", []byte("schema: schema.cedarschema\npolicies: policies.cedar\nlog_level: error"), 0o600))
	noError(t, os.WriteFile("none.json", []byte("[]"), 0o600))
	noError(t, os.WriteFile("open.cedar", []byte("permit (principal, action, resource);"), 0o600))
	noError(t, os.WriteFile("own.json", []byte(`{"entities": [], `+aliceAsJSON[1:]), 0o600))
	for line, alarms := range map[string]bool{
		"check":                  true,
		"slice --request-json -": true,
		"slice --request-json - --entities none.json":  false,
		"slice --request-json - --policies open.cedar": false,
		"slice --request-json own.json":                false,
	} {
		var out strings.Builder
		if err := Run(t.Context(), splitLine(line), strings.NewReader(aliceAsJSON), &out, &out); err != nil || strings.Contains(out.String(), "may be wrong") != alarms {
			t.Errorf("shingle %s: %v\n%s", line, err, &out)
		}
	}
	output := keepRunning(t, "serve --listen 127.0.0.1:0 --log-format json")
	output.await(`"level":"ERROR","msg":"` + regexp.QuoteMeta(alarm))
}
