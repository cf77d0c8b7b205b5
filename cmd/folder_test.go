package cmd

import (
	"errors"
	"os"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

// inOneFolder leaves the example with its entity file beside its one file of policies, and with the given configuration.
func inOneFolder(t *testing.T, settings string) {
	inNewsroom(t)
	noError(t, os.Rename("policies-next.cedar", "next.txt"))
	noError(t, os.WriteFile("shingle.yaml", []byte("schema: schema.cedarschema\npolicies: .\n"+settings), 0o600))
}

func TestOtherInputsAreSkippedInAFolderOfPolicies(t *testing.T) {
	const alice = ` --principal 'User::"alice"'` + readsHarbour
	publish := "publish --dry-run --nats " + testenv.StartNATS(t).URL
	for _, c := range []struct{ settings, file, text, line string }{
		{line: "authorize --entities ./entities.json" + alice},
		{line: "check --entities entities.json"},
		{line: "manifest --entities entities.json --compare ."},
		{settings: "entities: entities.json", line: publish},
		{settings: "entities: entities.json", line: "manifest --loader-url unused"},
		{settings: "sources: {a: {kind: file, path: '${UNSET:-entities}.json'}, b: {kind: postgres, dsn: '${UNSET}'}}", line: publish},
		{"entities: entities.json", "request.json", aliceAsJSON, "authorize --request-json request.json"},
		{"entities: entities.json", "context.json", "{}", "slice --context context.json" + alice},
		{"", "settings.json", `{"schema": "schema.cedarschema", "policies": ".", "entities": "entities.json"}`, "check --config settings.json"},
	} {
		inOneFolder(t, c.settings)
		if c.file != "" {
			noError(t, os.WriteFile(c.file, []byte(c.text), 0o600))
		}
		if output, err := runLine(t.Context(), c.line, ""); err != nil {
			t.Errorf("%s with %q: %v\n%s", c.line, c.settings, err, output)
		}
	}
	inOneFolder(t, "")
	_, err := runLine(t.Context(), "manifest", "")
	if invalid, is := errors.AsType[*policy.Error](err); !is || invalid.Problems[0].File != "entities.json" {
		t.Errorf("a JSON file that nothing names gives %v", err)
	}
	t.Setenv("SHINGLE_ENTITIES", "entities.json")
	_, err = runLine(t.Context(), "manifest", "")
	noError(t, err)
}

func TestAReloadSkipsTheEntityFile(t *testing.T) {
	inOneFolder(t, "")
	url := keepRunning(t, "serve --listen 127.0.0.1:0 --entities entities.json").url()
	awaitDecision(t, url, "allow")
	noError(t, os.Rename("next.txt", "policies.cedar"))
	awaitDecision(t, url, "deny")
}
