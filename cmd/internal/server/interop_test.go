//go:build interop

package server

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader"
)

func pushingToReal(t *testing.T, agent *testenv.CedarAgent) func(*config.Config) {
	return withAuthorizer(t, "{kind: cedar-agent, push: true, token: "+testenv.CedarAgentKey+", url: '"+agent.URL+"'}")
}

func TestRealAgentRestartsWithoutCostingARequest(t *testing.T) {
	agent := testenv.StartCedarAgent(t)
	for path, part := range map[string]string{"/v1/authorize": allowed, "/v1/list": `"uids":[{`, "/access/v1/search/resource": "harbour"} {
		g := start(t, pushingToReal(t, agent))
		g.post(path, samples[path]).expect(200, part)
		agent.Kill()
		g.post(path, samples[path]).expect(502, "cedar-agent did not answer")
		agent.Start(t)
		g.post(path, samples[path]).expect(200, part)
		g.get("/metrics").expect(200, "shingle_authorizer_drift_total 1\n")
	}
}

// agentAnswer is what must be the same in two answers: all but the order of lists and the wording of errors.
type agentAnswer struct {
	status                  int
	keys                    []string
	decision                string
	reasons, failedPolicies []string
}

func readAgentAnswer(t *testing.T, status int, body string) agentAnswer {
	var keys map[string]json.RawMessage
	var parsed struct {
		Decision    string
		Diagnostics struct{ Reason, Errors []string }
	}
	must(t, json.Unmarshal([]byte(body), &keys))
	must(t, json.Unmarshal([]byte(body), &parsed))
	answer := agentAnswer{status, slices.Sorted(maps.Keys(keys)), parsed.Decision, slices.Sorted(slices.Values(parsed.Diagnostics.Reason)), nil}
	for _, message := range slices.Sorted(slices.Values(parsed.Diagnostics.Errors)) {
		policy, _, _ := strings.Cut(message, "`: ")
		answer.failedPolicies = append(answer.failedPolicies, policy)
	}
	return answer
}

// startBesideRealAgent returns a gateway that decides by itself, and an agent with the same policies and data.
func startBesideRealAgent(t *testing.T) (*running, *testenv.CedarAgent) {
	agent := testenv.StartCedarAgent(t)
	start(t, pushingToReal(t, agent)).stop()
	bundle, err := exampleConfig().LoadBundle()
	must(t, err)
	entities, err := loader.ParseEntities("entities.json", []byte(exampleFile(t, "entities.json")), bundle.Schema())
	must(t, err)
	data := jsontree.AppendArray(nil, slices.Collect(maps.Values(entities)), cedarjson.AppendEntity)
	if status, answer := agent.Send(t, http.MethodPut, "/v1/data", string(data)); status != http.StatusOK {
		t.Fatal(answer)
	}
	return start(t, func(cfg *config.Config) { cfg.Tokens = []string{testenv.CedarAgentKey} }), agent
}

func TestRealAgentAnswersAsShingleDoes(t *testing.T) {
	const path = "/v1/is_authorized"
	g, agent := startBesideRealAgent(t)
	const cleared = `{"uid": {"type": "Agency", "id": "wire"}, "attrs": {"name": "", "suspended": false}, "parents": []}`
	bodies := []string{
		object(aliceReadsHeld, `"additional_entities": [`+cleared+`]`),
		object(aliceReadsHeld, `"additional_entities": [`+cleared+`,`+strings.Replace(cleared, "false", "true", 1)+`]`),
		object(aliceReads, `"policies": "ignored", "entities": null, "context": null, "other": 1`),
		object(aliceReads, `"additional_entities": [{}]`), object(aliceReads, `"entities": {}`), object(aliceReads, `"context": []`),
		strings.Replace(object(aliceReads), `User::\"alice\"`, "alice", 1), "{", "",
	}
	for _, user := range []string{"alice", "bob", "carol", `o\\'nobody`} {
		for _, story := range []string{"harbour", "final", "trams", "gone"} {
			for _, rest := range []string{`read\""`, `edit\"", "context": {"mfa": true}`, `edit\"", "context": {"mfa": false}`} {
				bodies = append(bodies, fmt.Sprintf(`{"principal": "User::\"%s\"", "resource": "Story::\"%s\"", "action": "Action::\"%s}`, user, story, rest))
			}
		}
	}
	for _, body := range bodies {
		status, text := agent.Send(t, http.MethodPost, path, body)
		own := g.post(path, body, "Authorization", testenv.CedarAgentKey)
		if !reflect.DeepEqual(readAgentAnswer(t, own.status, own.body), readAgentAnswer(t, status, text)) {
			t.Errorf("%s\nShingle: %d %s\nthe agent: %d %s", body, own.status, own.body, status, text)
		}
	}
	for _, path := range []string{"/", "/health", "/health/", "/v1", "/v1/"} {
		if status, text := agent.Send(t, http.MethodGet, path, ""); g.get(path).expect(status).body != text {
			t.Errorf("%s: the agent answers %q", path, text)
		}
	}
}

func TestRealAgentDiffersAsTheManualSays(t *testing.T) {
	const path = "/v1/is_authorized"
	g, agent := startBesideRealAgent(t)
	for body, want := range map[string]struct {
		agent, own int
		ownPart    string
	}{
		object(aliceReads, `"entities": []`):                                               {200, 200, "Allow"},
		`{"action": "Action::\"read\""}`:                                                   {200, 400, "principal"},
		strings.Replace(object(aliceReads), "read", "unread", 1):                           {200, 400, "unread"},
		`{"principal": 1}`:                                                                 {422, 400, "principal"},
		strings.Replace(object(aliceReads), `"User::\"alice\""`, `"User :: \"alice\""`, 1): {400, 200, "Allow"},
	} {
		g.post(path, body, "Authorization", testenv.CedarAgentKey).expect(want.own, want.ownPart)
		if status, text := agent.Send(t, http.MethodPost, path, body); status != want.agent || strings.Contains(text, "Allow") {
			t.Errorf("%s: the agent answers %d %s", body, status, text)
		}
	}
}
