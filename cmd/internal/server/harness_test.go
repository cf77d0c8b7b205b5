package server

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	example    = "../../../examples/newsroom/"
	aliceReads = `"principal": "User::\"alice\"", "action": "Action::\"read\"", "resource": "Story::\"harbour\""`
	// A forbid that reads two more entities denies this; without them, a permit would allow it.
	aliceReadsHeld = `"principal": "User::\"alice\"", "action": "Action::\"read\"", "resource": "Story::\"final\""`
)

// running is a gateway on the newsroom example, served on a free port.
type running struct {
	t      testing.TB
	url    string
	client *http.Client
	logs   *lockedBuffer // also the standard output
	stop   func()
}

func exampleConfig() *config.Config {
	cfg := config.Default()
	cfg.Schema, cfg.Policies, cfg.Entities = example+"schema.cedarschema", example+"policies-next.cedar", example+"entities.json"
	cfg.Listen, cfg.Watch, cfg.Timeout, cfg.ClientTimeout = "127.0.0.1:0", false, time.Minute, time.Minute
	return cfg
}

func withTokens(cfg *config.Config) {
	cfg.Tokens, cfg.AdminTokens = []string{"old-ask", "ask"}, []string{"administer"}
}

func start(t testing.TB, changes ...func(*config.Config)) *running {
	t.Helper()
	cfg := exampleConfig()
	for _, change := range changes {
		change(cfg)
	}
	r := &running{t: t, logs: new(lockedBuffer), client: &http.Client{Transport: &http.Transport{}, Timeout: time.Minute}}
	log := slog.New(slog.NewTextHandler(r.logs, nil))
	listener, err := NewListener(cfg)
	must(t, err)
	g, err := gateway.Open(t.Context(), cfg, log)
	must(t, err)
	t.Cleanup(func() { must(t, g.Close()) })
	must(t, g.Follow("test", r.logs))
	must(t, listener.Bind())

	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	served := make(chan error, 1)
	go func() { served <- listener.Serve(ctx, g, log) }()
	r.url, r.stop = listener.URL(), sync.OnceFunc(func() {
		r.client.CloseIdleConnections()
		cancel()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.stop)
	return r
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type reply struct {
	t      testing.TB
	status int
	header http.Header
	body   string
}

// send takes headers as names and values in turn. A request that gets no answer has the status 0.
func (r *running) send(method, path string, body io.Reader, headers ...string) reply {
	request, err := http.NewRequestWithContext(r.t.Context(), method, r.url+path, body)
	if err != nil {
		return reply{t: r.t, body: err.Error()}
	}
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := r.client.Do(request)
	if err != nil {
		return reply{t: r.t, body: err.Error()}
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return reply{t: r.t, body: err.Error()}
	}
	return reply{r.t, response.StatusCode, response.Header, string(answer)}
}

func (r *running) post(path, body string, headers ...string) reply {
	return r.send(http.MethodPost, path, strings.NewReader(body), headers...)
}

func (r *running) get(path string, headers ...string) reply {
	return r.send(http.MethodGet, path, nil, headers...)
}

// expect checks the status, and that the body holds each part.
func (r reply) expect(status int, parts ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Errorf("status %d, want %d: %.500s", r.status, status, r.body)
	}
	for _, part := range parts {
		if !strings.Contains(r.body, part) {
			r.t.Errorf("the answer lacks %s: %.1000s", part, r.body)
		}
	}
	return r
}

func (r reply) lacks(parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if strings.Contains(r.body, part) {
			r.t.Errorf("the answer holds %s: %.1000s", part, r.body)
		}
	}
}

func (r reply) field(name string) string {
	r.t.Helper()
	var fields map[string]json.RawMessage
	must(r.t, json.Unmarshal([]byte(r.body), &fields))
	return string(fields[name])
}

// intercept answers for a source, given the right answer.
type intercept func(w http.ResponseWriter, r *http.Request, answer string)

// source is an HTTP loader that answers every call with all of the example's entities.
type source struct {
	url       string
	intercept atomic.Pointer[intercept]
}

func startSource(t *testing.T) *source {
	entities, err := os.ReadFile(example + "entities.json")
	must(t, err)
	s := new(source)
	s.answerWith(answerRightly)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // Only then does the server notice a client that leaves.
		(*s.intercept.Load())(w, r, `{"entities":`+string(entities)+`}`)
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *source) use(cfg *config.Config) { cfg.Entities, cfg.LoaderURL = "", s.url }
func (s *source) answerWith(f intercept) { s.intercept.Store(&f) }

// hold keeps calls waiting until release. Each tells of its arrival.
func (s *source) hold() (arrived <-chan struct{}, release func()) {
	arrivals, released := make(chan struct{}, 100), make(chan struct{})
	s.answerWith(func(w http.ResponseWriter, r *http.Request, answer string) {
		arrivals <- struct{}{}
		select {
		case <-released:
			answerRightly(w, r, answer)
		case <-r.Context().Done():
		}
	})
	return arrivals, func() { close(released) }
}

func answerRightly(w http.ResponseWriter, _ *http.Request, answer string) {
	_, _ = io.WriteString(w, answer)
}

func replacing(old, with string) intercept {
	return func(w http.ResponseWriter, r *http.Request, answer string) {
		answerRightly(w, r, strings.Replace(answer, old, with, 1))
	}
}

type lockedBuffer struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.buffer.String()
}
