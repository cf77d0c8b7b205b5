package upstream

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

var remoteKinds = []string{kindAgent, kindHTTP, kindAVP}

// scripted returns a tap with nothing behind it, for a test that writes the replies.
func scripted(t *testing.T) *tap {
	nothing := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(nothing.Close)
	return newTap(t, nothing.URL)
}

func TestAFailureIsNeverADecision(t *testing.T) {
	for _, kind := range remoteKinds {
		t.Run(kind, func(t *testing.T) {
			server := scripted(t)
			e := engineOver(t, openAt(t, kind, server.URL), docsBundle(t, teamReads), staffData())
			for _, reply := range []struct {
				status int
				body   string
			}{
				{500, `{"decision":"ALLOW"}`}, {401, ""}, {413, "<html>"}, {307, ""}, {204, ""},
				{200, ""}, {200, "{}"}, {200, "null"}, {200, `{"decision":"ALLOW"`}, {200, `{"decision":"maybe"}`}, {200, `{"decision":true}`},
				{200, `{"decision":"ALLOW","errors":"none"}`},
			} {
				server.answer(reply.status, reply.body)
				wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerFailed, "")
			}
			server.set(func(http.ResponseWriter, string) bool { panic(http.ErrAbortHandler) })
			wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerFailed, "")
		})
	}
}

func TestASilentUpstreamIsATimeout(t *testing.T) {
	for _, kind := range remoteKinds {
		t.Run(kind, func(t *testing.T) {
			server, release := scripted(t), make(chan struct{})
			defer close(release)
			server.set(func(http.ResponseWriter, string) bool { <-release; return true })
			options := engine.Options{Authorizer: openAt(t, kind, server.URL), Limits: engine.Limits{Timeout: 100 * time.Millisecond}}
			wantFailure(t, must(engine.New(docsBundle(t, teamReads), staffData(), options))(t), reads("ann", "plan"), engine.Timeout, "")
		})
	}
}

func TestEachCallCarriesTheVersionAndTheTrace(t *testing.T) {
	span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{1}, SpanID: trace.SpanID{2}, TraceFlags: trace.FlagsSampled})
	for _, kind := range remoteKinds {
		t.Run(kind, func(t *testing.T) {
			server, b := scripted(t), docsBundle(t, teamReads)
			server.answer(200, `{"decision":"ALLOW"}`)
			e := engineOver(t, openAt(t, kind, server.URL), b, staffData())
			must(e.Authorize(trace.ContextWithSpanContext(t.Context(), span), reads("ann", "plan")))(t)
			header := server.take()[0].header
			if header.Get(versionHeader) != b.Version() || !strings.Contains(header.Get("Traceparent"), span.TraceID().String()) {
				t.Errorf("got the headers %v", header)
			}
		})
	}
}

func TestWhatIsPosted(t *testing.T) {
	const rest = `"context":{},"entities":[]}`
	const asText = `{"principal":"User::\"o\\'neil\"","action":"Action::\"read\"","resource":"Doc::\"d\"",` + rest
	const asObjects = `{"principal":{"type":"User","id":"o'neil"},"action":{"type":"Action","id":"read"},"resource":{"type":"Doc","id":"d"},` + rest
	for _, c := range []struct{ kind, line, operation, authorization, body string }{
		{kindAgent, "", "POST /base/v1/is_authorized", "key", asText},
		{kindHTTP, "", "POST /base", "Bearer key", asObjects},
		{kindHTTP, "uids: string", "POST /base", "Bearer key", asText},
	} {
		server := scripted(t)
		server.answer(200, `{"decision":"allow"}`)
		u := openAt(t, c.kind, server.URL+"/base", c.line, "token: key", "headers: {X-Tenant: blue}")
		wantDecision(t, engineOver(t, u, docsBundle(t, `permit(principal, action, resource);`), nil), reads("o'neil", "d"), true)
		got := server.take()[0]
		if got.operation != c.operation || got.body != c.body || got.header.Get("Authorization") != c.authorization || got.header.Get("X-Tenant") != "blue" {
			t.Errorf("%s %s: got %+v", c.kind, c.line, got)
		}
	}
}

func TestDriftFailsClosed(t *testing.T) {
	standIn := testenv.StartAuthorizer(t)
	for name, c := range map[string]struct{ held, who, evidence string }{
		"unknown policy":  {`@id("new") permit(principal, action, resource);`, "bob", `unknown policy "new"`},
		"needs more data": {teamReads + `forbid(principal, action, resource) when { principal.level < 5 };`, "ann", "should not cause"},
		"changed policy":  {`@id("team") permit(principal, action, resource);`, "bob", "as a reason"},
		"no policies":     {"", "ann", "decides otherwise"},
	} {
		standIn.Set(t, testenv.AuthorizerSetup{Schema: docsSchema, Policies: c.held})
		for kind, path := range map[string]string{kindAgent: "", kindHTTP: "/cedar"} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				e := engineOver(t, openAt(t, kind, standIn.URL+path), docsBundle(t, teamReads), staffData())
				wantFailure(t, e, reads(c.who, "plan"), engine.AuthorizerDrift, c.evidence)
			})
		}
	}
}

func TestAnotherVersionIsDrift(t *testing.T) {
	server := scripted(t)
	e := engineOver(t, openAt(t, kindHTTP, server.URL), docsBundle(t, teamReads), staffData())
	server.answer(409, `{"message":"I hold 42"}`)
	wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerDrift, "I hold 42")
	server.set(func(w http.ResponseWriter, _ string) bool {
		w.Header().Set(versionHeader, "42")
		_, _ = io.WriteString(w, `{"decision":"allow"}`)
		return true
	})
	wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerDrift, `reports version "42"`)
}

func TestARedirectIsNotFollowed(t *testing.T) {
	server, elsewhere := scripted(t), scripted(t)
	server.set(func(w http.ResponseWriter, _ string) bool {
		w.Header().Set("Location", elsewhere.URL)
		w.WriteHeader(http.StatusTemporaryRedirect)
		return true
	})
	for _, kind := range remoteKinds {
		wantFailure(t, engineOver(t, openAt(t, kind, server.URL), docsBundle(t, teamReads), staffData()), reads("ann", "plan"), engine.AuthorizerFailed, "307")
	}
	if calls := elsewhere.take(); calls != nil {
		t.Errorf("the slice went on to another server: %v", calls)
	}
}

func TestErrorsHoldNoSecretOfTheURL(t *testing.T) {
	server := scripted(t)
	server.set(func(http.ResponseWriter, string) bool { panic(http.ErrAbortHandler) })
	u := openAt(t, kindHTTP, strings.Replace(server.URL, "//", "//me:hunter2@", 1)+"/?key=hunter2")
	_, err := engineOver(t, u, docsBundle(t, teamReads), staffData()).Authorize(t.Context(), reads("ann", "plan"))
	if err == nil || strings.Contains(err.Error(), "hunter2") || errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestAPrivateAuthorityCanBeTrusted(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"decision":"allow"}`)
	}))
	t.Cleanup(server.Close)
	wantFailure(t, engineOver(t, openAt(t, kindHTTP, server.URL), docsBundle(t, teamReads), staffData()), reads("ann", "plan"), engine.AuthorizerFailed, "certificate")

	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	u := must(tryOpen(t, "{kind: http, ca: ca.pem, url: '"+server.URL+"'}", dir))(t)
	wantDecision(t, engineOver(t, u, docsBundle(t, teamReads), staffData()), reads("ann", "plan"), true)
}

func TestBadSettingsAreNamed(t *testing.T) {
	testenv.StaticAWSCredentials(t)
	for block, want := range map[string]string{
		"cedar-agent":                    "expected a block",
		"{}":                             "must be one of avp, cedar-agent, embedded, http",
		"kind: cedaragent":               "did you mean `cedar-agent`",
		"kind: http":                     "`url` must be",
		"{kind: http, url: 'host:8180'}": "`url` must be",
		"kind: http\nulr: x":             `line 2: unknown key "ulr"`,
		"kind: http\npush: true":         "line 2: `push` does not apply to the kind http",
		"kind: avp":                      "`policy_store` is missing",

		"{kind: avp, policy_store: s}":                        "give `region`",
		"{kind: avp, policy_store: s, poll: 0s}":              "above zero",
		"{kind: avp, policy_store: s, batch_rate: 0}":         "`batch_rate` must be above zero",
		"{kind: avp, policy_store: s, poll: 10}":              "expected a time such as",
		"{kind: avp, policy_store: s, poll: 1h}":              "at least twice",
		"{kind: avp, policy_store: s, shape: all}":            "minimal or conforming",
		"{kind: http, url: 'http://a', uids: text}":           "object or string",
		"{kind: http, url: 'http://a', token: \"a\\n\"}":      "line break",
		"{kind: http, url: 'http://a', headers: {'a b': c}}":  `"a b"`,
		"{kind: http, url: 'http://a', ca: no-such-file.pem}": "no-such-file.pem",
	} {
		if _, err := tryOpen(t, block, "."); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", block, err, want)
		}
	}
	if u, err := tryOpen(t, "kind: embedded", "."); u != nil || err != nil {
		t.Errorf("embedded: got %v and %v", u, err)
	}
}

var answerForms = []string{
	`{"decision":"Deny","diagnostics":{"reason":["team"],"errors":["error occurred while evaluating policy ` + "`o\\\\'x`" + `: bad"]}}`,
	`{"decision":"Deny","diagnostics":{"reason":["team"],"errors":["while evaluating policy o'x, encountered the following error: bad"]}}`,
	`{"type":"success","response":{"decision":"deny","diagnostics":{"reason":["team"],"errors":[{"policyId":"o'x","error":{"message":"bad"}}]}}}`,
	`{"decision":"deny","diagnostics":{"reasons":[{"policy":"team"}],"errors":[{"policy":"o'x","message":"bad"}]}}`,
	`{"decision":"deny","reasons":["team"],"errors":[{"policy":"o'x","message":"bad"}]}`,
}

func TestEachFormOfAnswerIsRead(t *testing.T) {
	want := engine.Answer{Reasons: []string{"team"}, Errors: []engine.PolicyError{{Policy: "o'x", Message: "bad"}}}
	for _, form := range answerForms {
		if got, err := readAnswer([]byte(form), docsBundle(t, teamReads)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v and %v", form, got, err)
		}
	}
}

func FuzzReadAnswer(f *testing.F) {
	for _, form := range answerForms {
		f.Add([]byte(form))
		f.Add([]byte(strings.Replace(form, "deny", "allow", 1)))
	}
	b := docsBundle(f, teamReads)
	f.Fuzz(func(t *testing.T, body []byte) {
		answer, err := readAnswer(body, b)
		if err != nil || !answer.Allow {
			return
		}
		if said := bytes.ToLower(must(jsontree.Parse(body))(t).Append(nil)); !bytes.Contains(said, []byte(`"decision":"allow"`)) {
			t.Errorf("%q was read as an allow", body)
		}
	})
}
