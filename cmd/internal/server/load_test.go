package server

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func (r *running) postLater(path, body string) <-chan reply {
	answer := make(chan reply, 1)
	go func() { answer <- r.post(path, body) }()
	return answer
}

// begin sends the start of a request, and leaves the connection open.
func (r *running) begin(text string) net.Conn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(r.url, "http://"))
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	must(r.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = io.WriteString(conn, text)
	must(r.t, err)
	return conn
}

const (
	halfAHeader = "POST /v1/authorize HTTP/1.1\r\nHost: localhost\r\n"
	halfABody   = halfAHeader + "Content-Length: 100\r\n\r\n{"
)

func TestLoadIsShed(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use, func(cfg *config.Config) { cfg.MaxConcurrent = 1 })
	g.begin(halfABody) // A slow client takes no place.
	arrived, release := source.hold()
	first := g.postLater("/v1/authorize", "{"+aliceReads+"}")
	<-arrived

	if g.post("/v1/slice", "{"+aliceReads+"}").expect(503, "overloaded").header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	g.get("/readyz").expect(200)
	g.get("/metrics").expect(200, "shingle_http_requests_in_flight 1\n")
	g.post("/v1/invalidate", `{"all": true}`).expect(200)

	release()
	(<-first).expect(200, allowed)
	testenv.Eventually(t, "the place is free again", func() bool { return g.post("/v1/authorize", "{"+aliceReads+"}").status == 200 })
}

const otherReads = `"principal": "User::\"nobody\"", "action": "Action::\"read\"", "resource": "Story::\"harbour\""`

func TestOverloadOnEveryProtocol(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use, func(cfg *config.Config) { cfg.MaxConcurrent = 1 })
	g.post("/v1/authorize", "{"+aliceReads+"}").expect(200)
	arrived, release := source.hold()
	first := g.postLater("/v1/authorize", "{"+otherReads+"}")
	<-arrived

	const evaluation = `"subject": {"type": "User", "id": "nobody"}, "action": {"name": "read"}, "resource": {"type": "Story", "id": "harbour"}`
	const mixed = `{"requests": [{` + aliceReads + `}, {` + otherReads + `}]}`
	for _, c := range []struct {
		path, body string
		status     int
	}{
		{"/v1/authorize", "{" + otherReads + "}", 503},
		{"/v1/authorize", "{" + aliceReads + `, "consistency": "fresh"}`, 503},
		{"/v1/is_authorized", "{" + otherReads + "}", 503},
		{"/v1/authorize/batch", `{"requests": [{` + otherReads + "}]}", 503},
		{"/v1/authorize/batch", mixed, 200},
		{"/access/v1/evaluation", "{" + evaluation + "}", 503},
		{"/access/v1/evaluations", `{"evaluations": [{` + evaluation + "}]}", 503},
	} {
		if g.post(c.path, c.body).expect(c.status, `source \"loader\" is overloaded`).header.Get("Retry-After") == "" {
			t.Errorf("%s: no Retry-After", c.path)
		}
	}
	g.get("/metrics").expect(200, `shingle_source_refusals_total{source="loader"} 7`)
	g.post("/v1/authorize/batch", mixed).expect(200, allowed)
	if g.post("/v1/authorize", "{"+aliceReads+"}").expect(200, allowed).header.Get("Retry-After") != "" {
		t.Error("a warm request got Retry-After")
	}
	release()
	(<-first).expect(200)
}

func TestListsAndChecksHavePlacesOfTheirOwn(t *testing.T) {
	s := newHandler(t)
	for range s.cfg.MaxConcurrent {
		list, err := s.gateway.Admission().Enter(t.Context(), true)
		must(t, err)
		defer list.Leave()
	}
	for path, want := range map[string]int{
		"/v1/authorize": 200, "/v1/list": 503, "/v1/filter": 503, "/access/v1/search/resource": 503, "/access/v1/search/subject": 503,
	} {
		recorder := httptest.NewRecorder()
		s.ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, "http://localhost"+path, strings.NewReader("{"+aliceReads+"}")))
		if recorder.Code != want {
			t.Errorf("%s: got %d, want %d", path, recorder.Code, want)
		}
	}
}

func TestLargeBodiesShareAMemoryBudget(t *testing.T) {
	s := newHandler(t)
	large := `{"requests": [` + strings.Repeat("0,", 100_000) + "0]}"
	status := func(path, body string) int {
		recorder := httptest.NewRecorder()
		s.ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, "http://localhost"+path, strings.NewReader(body)))
		return recorder.Code
	}
	taken := int(s.memory.limit) - 4*len(large) // There is room for its text, but not for its tree.
	s.memory.reserve(taken)
	if big, small := status("/v1/authorize/batch", large), status("/v1/authorize", "{"+aliceReads+"}"); big != 503 || small != 200 {
		t.Errorf("short of memory, the large body got %d and the small one %d", big, small)
	}
	s.memory.reserve(4 * len(large))
	if got := status("/nowhere", large); got != 404 {
		t.Errorf("with no memory left, a body that nothing reads got %d", got)
	}
	s.memory.release(taken + 4*len(large))
	if got := status("/v1/authorize/batch", large); got != 413 || s.memory.used.Load() != 0 || s.gateway.Admission().InProgress() != 0 {
		t.Errorf("status %d, with %d bytes and %d places still taken", got, s.memory.used.Load(), s.gateway.Admission().InProgress())
	}
}

func TestSlowClientsTimeOut(t *testing.T) {
	g := start(t, func(cfg *config.Config) { cfg.ClientTimeout = 300 * time.Millisecond })
	for _, conn := range []net.Conn{g.begin(""), g.begin(halfAHeader), g.begin(halfABody)} {
		if answer, err := io.ReadAll(conn); err != nil || len(answer) > 0 && !strings.HasPrefix(string(answer), "HTTP/1.1 408") {
			t.Errorf("got %q, %v", answer, err)
		}
	}
}

func TestShutdownLetsRequestsFinish(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use, func(cfg *config.Config) { cfg.ShutdownTimeout = time.Minute })
	arrived, release := source.hold()
	answer := g.postLater("/v1/authorize", "{"+aliceReads+"}")
	<-arrived
	go g.stop()
	testenv.Eventually(t, "it is stopping", func() bool { return strings.Contains(g.logs.String(), "stopping") })
	release()
	(<-answer).expect(200, allowed)
}

func TestShutdownDoesNotWaitForEver(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use, func(cfg *config.Config) { cfg.ShutdownTimeout = 50 * time.Millisecond })
	arrived, _ := source.hold()
	answer := g.postLater("/v1/authorize", "{"+aliceReads+"}")
	<-arrived
	g.stop()
	(<-answer).expect(0)
}

func TestAPanicIsAFailure(t *testing.T) {
	s := newHandler(t)
	s.table[0].handle = func(c *call) error {
		c.out = append(c.out, allowed...)
		panic("half done")
	}
	recorder := httptest.NewRecorder()
	s.ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, "http://localhost"+s.table[0].path, strings.NewReader("{}")))
	reply{t: t, status: recorder.Code, body: recorder.Body.String()}.expect(500, "internal").lacks("allow")
}

func newHandler(t testing.TB) *Server {
	cfg, log := exampleConfig(), slog.New(slog.DiscardHandler)
	g, err := gateway.Open(t.Context(), cfg, log)
	must(t, err)
	t.Cleanup(func() { must(t, g.Close()) })
	access, err := newAccessControl(cfg)
	must(t, err)
	return newServer(cfg, g, access, nil, log)
}

// BenchmarkRoutes measures warm routes over one real connection, with a client that costs next to nothing.
func BenchmarkRoutes(b *testing.B) {
	body := "{" + aliceReads + "}"
	post := fmt.Sprintf(" HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	for name, request := range map[string]string{
		"healthz": "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n", "authorize": "POST /v1/authorize" + post, "slice": "POST /v1/slice" + post,
	} {
		b.Run(name, func(b *testing.B) {
			conn, sent, answer := start(b).begin(""), []byte(request), make([]byte, 4096)
			b.ReportAllocs()
			for b.Loop() {
				_, err := conn.Write(sent)
				if n, _ := conn.Read(answer); err != nil || n < 12 || string(answer[9:12]) != "200" || answer[n-1] != '\n' {
					b.Fatalf("got %q, %v", answer[:n], err)
				}
			}
		})
	}
}
