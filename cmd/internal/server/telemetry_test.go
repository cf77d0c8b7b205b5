package server

import (
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	traceID     = "0123456789abcdef0123456789abcdef"
	traceparent = "00-" + traceID + "-0123456789abcdef-01"
)

func TestMetricsHaveBoundedLabels(t *testing.T) {
	g := start(t)
	version := g.post("/v1/authorize", "{"+aliceReads+"}").field("version")
	g.post("/v1/authorize", "{"+aliceReadsHeld+"}")
	g.post("/v1/authorize", `{"action": "Action::\"invented\""}`)
	g.send("INVENTED", "/invented", nil)
	g.get("/metrics").expect(200,
		`shingle_decisions_total{decision="allow"} 1`, `shingle_decisions_total{decision="deny"} 1`,
		`shingle_http_requests_total{route="/v1/authorize",status="200"} 2`, `shingle_http_requests_total{route="other",status="404"} 1`,
		`shingle_http_request_duration_seconds_count{route="/v1/authorize"} 3`, "shingle_rounds_count 2", "shingle_slice_entities_count 2",
		`shingle_source_calls_total{outcome="ok",source="entities"}`, `shingle_policy_info{source="files",version=`+version, "shingle_degraded 0",
	).lacks("invented", "INVENTED", "alice")
}

func TestEveryMetricIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../../docs/operation.md")
	must(t, err)
	g := start(t)
	g.post("/v1/authorize", "{"+aliceReads+"}")
	for _, match := range regexp.MustCompile(`# TYPE (shingle_\w+)`).FindAllStringSubmatch(g.get("/metrics").expect(200, "# TYPE shingle_").body, -1) {
		if !strings.Contains(string(page), "`"+match[1]+"`") {
			t.Errorf("docs/operation.md lacks %s", match[1])
		}
	}
}

// tracedCall makes a request within a trace, and returns the traceparent that reached the source.
func tracedCall(t *testing.T, endpoint string) string {
	source, reached := startSource(t), make(chan string, 100)
	source.answerWith(func(w http.ResponseWriter, r *http.Request, answer string) {
		reached <- r.Header.Get("Traceparent")
		answerRightly(w, r, answer)
	})
	g := start(t, source.use, func(cfg *config.Config) { cfg.OTLPEndpoint = endpoint })
	g.post("/v1/authorize", "{"+aliceReads+"}", "Traceparent", traceparent).expect(200)
	g.stop()
	return <-reached
}

func TestATracePassesThroughWhenTracingIsOff(t *testing.T) {
	if got := tracedCall(t, ""); got != traceparent {
		t.Errorf("the source got %q", got)
	}
}

func TestSpansReachTheCollector(t *testing.T) {
	var received lockedBuffer
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(&received, r.URL.Path)
		_, _ = io.Copy(&received, r.Body)
	}))
	defer collector.Close()
	if got := tracedCall(t, collector.URL); got == traceparent || !strings.Contains(got, traceID) {
		t.Errorf("the source got %q, want a new span of the caller's trace", got)
	}
	id, err := hex.DecodeString(traceID)
	must(t, err)
	for _, want := range []string{"/v1/traces", string(id), "POST /v1/authorize", "load loader", "shingle"} {
		testenv.Eventually(t, "the collector has "+want, func() bool { return strings.Contains(received.String(), want) })
	}
}

func TestDecisionLogHoldsNoValues(t *testing.T) {
	path := filepath.Join(t.TempDir(), "decisions.jsonl")
	g := start(t, func(cfg *config.Config) { cfg.DecisionLog = path })
	answer := g.post("/v1/authorize", "{"+aliceReads+"}", "X-Request-ID", "r1", "Traceparent", traceparent)
	if id := answer.header.Get("X-Request-ID"); id != "r1" {
		t.Errorf("X-Request-ID came back as %q", id)
	}
	g.post("/v1/authorize/batch", `{"requests": [
		{"principal": "User::\"a\\nb\"", "action": "Action::\"edit\"", "resource": "Story::\"gone\"", "context": {"mfa": true}},
		{`+aliceReads+`, "context": {"private": "value"}}]}`)
	written, err := os.ReadFile(path)
	must(t, err)
	reply{t: t, body: string(written)}.expect(0,
		`"principal":"User::\"alice\""`, allowed, `"request_id":"r1"`, traceID, answer.field("version"),
		`"decision":"deny","reasons":[],"errors":["author-edits"]`, `"failure":"bad_request"`,
	).lacks("mfa", "private", "value", "published")
	if lines := strings.Count(string(written), "\n"); lines != 3 {
		t.Errorf("%d lines for 3 requests", lines)
	}
}
