package server

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/config"
)

const (
	allowed = `"decision":"allow","reasons":["desk-reads-drafts"],"errors":[]`
	held    = `"decision":"deny","reasons":["hold-suspended-agencies"],"errors":[]`
)

func TestAnswers(t *testing.T) {
	g := start(t)
	version := g.post("/v1/authorize", "{"+aliceReads+"}").expect(200, allowed).field("version")
	g.post("/v1/authorize", "\ufeff{\r\n"+aliceReadsHeld+`, "version": `+version+"}").expect(200, held).lacks("explain")
	g.post("/v1/authorize", "{"+aliceReads+`, "version": "old"}`).expect(409, "version_mismatch")
	g.post("/v1/authorize", `{"action": "Action::\"read\""}`).expect(400, "placeholder")
	g.post("/v1/authorize", "{"+aliceReads+`, "explain": true}`).expect(200, `"from":"memory"`)

	g.post("/v1/slice", "{"+aliceReads+"}").expect(200, `"published":false`, `"context":{}`).lacks("salary", "headline")
	g.post("/v1/slice", "{"+aliceReads+`, "shape": "conforming"}`).expect(200, "salary")
	g.post("/v1/partial", `{"principal": "User::\"alice\"", "action": "Action::\"read\""}`).expect(200, `"decision":null`, "resource.published", `"effect":"forbid"`)
	g.post("/v1/partial", `{"action": "Action::\"edit\"", "context": {"mfa": false}}`).expect(200, `"decision":"deny","residuals":[]`)
}

func TestSuppliedEntitiesLastOneRequest(t *testing.T) {
	g := start(t)
	const cleared = `{"uid": {"type": "Agency", "id": "wire"}, "attrs": {"name": "", "suspended": false}, "parents": []}`
	g.post("/v1/authorize", "{"+aliceReadsHeld+`, "entities": [`+cleared+"]}").expect(200, `"decision":"allow"`)
	g.post("/v1/authorize", "{"+aliceReadsHeld+"}").expect(200, held)
}

func TestBatchKeepsOrderAroundBadItems(t *testing.T) {
	g := start(t, func(cfg *config.Config) { cfg.MaxBatch = 5 })
	items := "7, {" + aliceReads + `}, {"principle": 1}, {` + aliceReads + `, "version": "old"}, {` + aliceReadsHeld + `, "explain": true}`
	var results []json.RawMessage
	must(t, json.Unmarshal([]byte(g.post("/v1/authorize/batch", `{"requests": [`+items+"]}").expect(200).field("results")), &results))
	for i, want := range []string{"expected an object", allowed + "}", "did you mean `principal`", "version_mismatch", held + `,"explain"`} {
		if !strings.Contains(string(results[i]), want) {
			t.Errorf("result %d is %s, want %s", i, results[i], want)
		}
	}
	g.post("/v1/authorize/batch", `{"requests": []}`).expect(200, `{"results":[]}`)
	g.post("/v1/authorize/batch", `{"requests": [`+items+", 6]}").expect(413, "max_batch")
}

func TestManifest(t *testing.T) {
	g := start(t)
	answer := g.get("/v1/manifest").expect(200, `"requests"`)
	version := answer.field("version")
	if tag := answer.header.Get("ETag"); tag != version {
		t.Errorf("the ETag is %s, and the version %s", tag, version)
	}
	for _, tag := range []string{version, strings.Trim(version, `"`), `"old", W/` + version} {
		g.get("/v1/manifest", "If-None-Match", tag).expect(304)
	}
	g.get("/v1/manifest?format=text", "If-None-Match", `"old"`).expect(200, "hold-suspended-agencies").lacks(`"requests"`)
	g.get("/v1/manifest?format=xml").expect(400)
}

func TestAFailingSourceGivesNoDecision(t *testing.T) {
	for name, fault := range map[string]intercept{
		"status 500": func(w http.ResponseWriter, r *http.Request, answer string) {
			w.WriteHeader(http.StatusInternalServerError)
			answerRightly(w, r, answer)
		},
		"cut connection": func(w http.ResponseWriter, r *http.Request, answer string) {
			w.Header().Set("Content-Length", strconv.Itoa(len(answer)+1))
			answerRightly(w, r, answer)
		},
		"cut JSON": func(w http.ResponseWriter, r *http.Request, answer string) {
			answerRightly(w, r, answer[:len(answer)/2])
		},
		"no entities":       replacing(`"entities"`, `"items"`),
		"wrong type":        replacing(`"suspended": true`, `"suspended": "yes"`),
		"null":              replacing(`"suspended": true`, `"suspended": null`),
		"missing attribute": replacing(`, "suspended": true`, ``),
	} {
		t.Run(name, func(t *testing.T) {
			source := startSource(t)
			g := start(t, source.use)
			source.answerWith(fault)
			for _, path := range []string{"/v1/authorize", "/v1/slice", "/v1/partial"} {
				g.post(path, "{"+aliceReadsHeld+"}").expect(502, `{"error":{"code":`).lacks(`"decision"`, `"version"`)
			}
			g.post("/v1/authorize/batch", `{"requests": [{`+aliceReadsHeld+"}]}").expect(200, `[{"error":`).lacks(`"decision"`)
			source.answerWith(answerRightly)
			g.post("/v1/authorize", "{"+aliceReadsHeld+"}").expect(200, held)
		})
	}
}

func TestAHungSourceTimesOut(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use, func(cfg *config.Config) { cfg.Timeout = 100 * time.Millisecond })
	source.hold()
	g.post("/v1/authorize", "{"+aliceReads+"}").expect(504, `"code":"timeout"`)
}

func TestLimitsNeverShortenASlice(t *testing.T) {
	start(t, func(cfg *config.Config) { cfg.MaxEntities = 2 }).post("/v1/slice", "{"+aliceReads+"}").expect(413, "over_limit")
}

func TestWarnModeDecidesLogsAndCounts(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use, func(cfg *config.Config) { cfg.ValidateEntities = "warn" })
	source.answerWith(replacing(`"suspended": true`, `"suspended": "yes"`))
	g.post("/v1/authorize", "{"+aliceReadsHeld+"}").expect(200, `"decision":"allow"`, `"policy":"hold-suspended-agencies"`)
	g.get("/metrics").expect(200, "shingle_entity_warnings_total 1\n", "shingle_policy_errors_total 1\n")
	if !strings.Contains(g.logs.String(), "suspended") {
		t.Errorf("the log does not name the attribute: %s", g.logs)
	}
}

func TestInvalidation(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use)
	g.post("/v1/authorize", "{"+aliceReads+"}").expect(200, allowed)
	source.answerWith(replacing(`"suspended": false`, `"suspended": true`))
	g.post("/v1/authorize", "{"+aliceReads+`, "consistency": "fresh"}`).expect(200, held)
	g.post("/v1/authorize", "{"+aliceReads+"}").expect(200, allowed)

	token := g.post("/v1/invalidate", `{"uids": ["Agency::\"staff\""]}`).expect(200).field("token")
	g.post("/v1/authorize", "{"+aliceReads+"}").expect(200, held)
	g.post("/v1/authorize", fmt.Sprintf(`{%s, "consistency": {"at_least": %s}}`, aliceReads, token)).expect(200, held)
	g.post("/v1/authorize", "{"+aliceReads+`, "consistency": {"at_least": "soon"}}`).expect(400, "not a token")
	g.post("/v1/invalidate", `{}`).expect(400, "names nothing")
}
