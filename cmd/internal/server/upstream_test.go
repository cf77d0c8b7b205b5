package server

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

const allowAll = `@id("all") permit(principal, action, resource);`

func withAuthorizer(t *testing.T, block string) func(*config.Config) {
	var document yaml.Node
	must(t, yaml.Unmarshal([]byte(block), &document))
	return func(cfg *config.Config) { cfg.Authorizer = document.Content[0] }
}

func pushingTo(t *testing.T, agent *testenv.Authorizer) func(*config.Config) {
	return withAuthorizer(t, "{kind: cedar-agent, push: true, url: '"+agent.URL+"'}")
}

func exampleFile(t *testing.T, name string) string {
	text, err := os.ReadFile(example + name)
	must(t, err)
	return string(text)
}

// publishPolicies returns once the event is in the stream, which the gateway must have made.
func publishPolicies(t *testing.T, broker *testenv.NATS, policies string) {
	conn, err := nats.Connect(broker.URL)
	must(t, err)
	defer conn.Close()
	event, err := json.Marshal(map[string]string{"schema": exampleFile(t, "schema.cedarschema"), "policies": policies})
	must(t, err)
	_, err = conn.Request("shingle.default.policy", event, time.Minute)
	must(t, err)
}

func (r *running) await(path, part string) {
	r.t.Helper()
	testenv.Eventually(r.t, path+" shows "+part, func() bool { return strings.Contains(r.get(path).body, part) })
}

func TestAnUpstreamThatFailsOrDriftsGivesNoDecision(t *testing.T) {
	for body, code := range map[string]string{"<html>": "authorizer_failed", `{"decision": "allow", "reasons": ["other"]}`: "authorizer_drift"} {
		upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { answerRightly(w, r, body) }))
		t.Cleanup(upstream.Close)
		g := start(t, withAuthorizer(t, "{kind: http, url: '"+upstream.URL+"'}"))
		g.post("/v1/authorize", object(aliceReads)).expect(502, code).lacks(`"decision"`)
		drifts := map[string]string{"authorizer_failed": "0", "authorizer_drift": "1"}[code]
		g.get("/metrics").expect(200, "shingle_authorizer_drift_total "+drifts+"\n", "shingle_authorizer_duration_seconds_count")
	}
}

func TestARestartOfTheAgentCostsNoRequest(t *testing.T) {
	agent := testenv.StartAuthorizer(t)
	for path, part := range map[string]string{"/v1/authorize": allowed, "/v1/list": `"uids":[{`, "/access/v1/search/resource": "harbour"} {
		g := start(t, pushingTo(t, agent))
		g.post(path, samples[path]).expect(200, part)
		g.get("/metrics").expect(200, "shingle_authorizer_drift_total 0\n")
		agent.Set(t, testenv.AuthorizerSetup{})
		g.post(path, samples[path]).expect(200, part)
		g.get("/metrics").expect(200, "shingle_authorizer_drift_total 1\n")
	}
}

func TestARequestThatAPushOvertakesIsAskedAgain(t *testing.T) {
	agent, source, policies := testenv.StartAuthorizer(t), startSource(t), filepath.Join(t.TempDir(), "policies.cedar")
	must(t, os.WriteFile(policies, []byte(exampleFile(t, "policies-next.cedar")), 0o600))
	g := start(t, pushingTo(t, agent), source.use, func(cfg *config.Config) { cfg.Policies, cfg.Watch = policies, true })
	arrived, release := source.hold()
	answer := g.postLater("/v1/authorize/batch", `{"requests": [`+object(aliceReads)+"]}")
	<-arrived
	must(t, os.WriteFile(policies, []byte(allowAll), 0o600))
	g.await("/v1/status", g.versionOf(allowAll))
	release()
	(<-answer).expect(200, `"reasons":["all"]`, g.versionOf(allowAll))
}

func (r *running) versionOf(policies string) string {
	schema, err := os.ReadFile(example + "schema.cedarschema")
	must(r.t, err)
	b, err := policy.Parse(schema, []byte(policies), nil)
	must(r.t, err)
	return b.Version()
}

func TestOldFilesAreNeverPushedOverTheFleetsPolicies(t *testing.T) {
	agent, broker := testenv.StartAuthorizer(t), testenv.StartNATS(t)
	onNATS := func(cfg *config.Config) { cfg.NATS = broker.URL }
	first := start(t, pushingTo(t, agent), onNATS)
	first.await("/readyz", `"ok"`)
	publishPolicies(t, broker, allowAll)
	first.await("/v1/status", first.versionOf(allowAll))

	start(t, pushingTo(t, agent), onNATS).await("/readyz", `"ok"`)
	cfg := exampleConfig()
	pushingTo(t, agent)(cfg)
	command, err := gateway.Open(t.Context(), cfg, slog.New(slog.DiscardHandler))
	must(t, err)
	must(t, command.Close())

	first.post("/v1/authorize", object(aliceReadsHeld)).expect(200, `"reasons":["all"]`)
	first.get("/metrics").expect(200, "shingle_authorizer_drift_total 0\n")
}

func TestTheGatewayFollowsAPolicyStore(t *testing.T) {
	testenv.StaticAWSCredentials(t)
	service, broker := testenv.StartAuthorizer(t), testenv.StartNATS(t)
	setup := testenv.AuthorizerSetup{Schema: exampleFile(t, "schema.cedarschema"), Policies: allowAll, CheckEntities: true}
	service.Set(t, setup)
	g := start(t, withAuthorizer(t, "{kind: avp, region: eu-west-1, poll: 50ms, policy_store: "+testenv.PolicyStoreID+", url: '"+service.URL+"'}"),
		func(cfg *config.Config) { cfg.Schema, cfg.Policies, cfg.NATS = "", "", broker.URL })
	g.await("/readyz", `"ok"`)
	g.post("/v1/authorize", object(aliceReadsHeld)).expect(200, `"decision":"allow"`)

	setup.Policies = exampleFile(t, "policies-next.cedar")
	service.Set(t, setup)
	g.await("/v1/manifest?format=text", "suspended")
	g.await("/v1/status", `"swaps":1`)
	version := g.post("/v1/authorize", object(aliceReadsHeld)).expect(200, `"decision":"deny"`).field("version")

	publishPolicies(t, broker, allowAll)
	g.await("/v1/status", "change them there")
	g.get("/v1/status").expect(200, version, `"source":"authorizer"`)
}
