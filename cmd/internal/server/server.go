// Package server is Shingle's HTTP interface. Start reading at the table in routes.go, then at Server.ServeHTTP,
// which gives every route its access control, limits, metrics and traces. listen.go opens the port and shuts down.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/server/authzen"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Server answers HTTP requests from one gateway.
type Server struct {
	cfg     *config.Config
	gateway *gateway.Gateway
	log     *slog.Logger
	access  *accessControl
	tracer  *telemetry.Tracer

	table    []*route
	notFound *route
	names    authzen.NameCache

	memory      budget
	failureLogs *rate.Limiter // keeps an outage from flooding the log
	comparing   sync.Mutex    // held by /v1/impact
	draining    atomic.Bool
}

func newServer(cfg *config.Config, g *gateway.Gateway, access *accessControl, tracer *telemetry.Tracer, log *slog.Logger) *Server {
	s := &Server{cfg: cfg, gateway: g, log: log, access: access, tracer: tracer, failureLogs: rate.NewLimiter(1, 20)}
	s.memory.limit = max(bodyMemory, 8*int64(cfg.MaxBody))
	s.table = s.routes()
	s.notFound = &route{path: "other", minRole: anyone, operational: true, handle: s.refuseUnknown}
	for _, r := range append(slices.Clone(s.table), s.notFound) {
		r.metrics = g.Metrics().Route(r.path)
	}
	g.Metrics().WatchInFlight(g.Admission().InProgress)
	return s
}

// ServeHTTP answers one request.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	started := time.Now()
	route := s.find(r)
	ctx, span := s.tracer.StartRequest(r, route.path)
	c := newCall(ctx, w, r)
	defer s.release(c)

	if id := r.Header["X-Request-Id"]; len(id) > 0 {
		c.header()["X-Request-Id"] = id[:1]
		c.ctx = telemetry.WithRequestID(ctx, id[0])
	}
	if err := s.answer(c, route); err != nil {
		s.fail(c, route, err)
	}
	// A batch may have decisions for some items, and refusals for the others.
	if c.status == http.StatusServiceUnavailable || c.admitted != nil && c.admitted.Refused() {
		c.header().Set("Retry-After", "1")
	}
	if s.draining.Load() {
		c.header().Set("Connection", "close") // A client that keeps its connection would never move to another gateway.
	}
	c.send()
	route.metrics.Observe(c.status, time.Since(started))
	telemetry.EndRequest(span, c.status)
}

func (s *Server) find(r *http.Request) *route {
	for _, route := range s.table {
		if route.matches(r.URL.Path) && (r.Method == route.method || route.forProxies || r.Method == http.MethodHead && route.method == http.MethodGet) {
			return route
		}
	}
	return s.notFound
}

func (s *Server) answer(c *call, route *route) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("a request panicked", "route", route.path, "panic", cause, "stack", string(debug.Stack()))
			err = wire.Fail(wire.Internal, "the gateway failed; its log has the details")
		}
	}()
	if err := s.access.check(c.request, route); err != nil {
		if route.forProxies {
			s.warnOfProxy(err)
		}
		return err
	}
	// Read the body first, so that a slow client does not count towards max_concurrent.
	if route.forProxies && c.request.ContentLength != 0 {
		c.header().Set("Connection", "close") // A proxy may announce a body that it does not send, and net/http would wait for it.
	} else if err := s.readBody(c, route.method == http.MethodPost); err != nil {
		return err
	}
	if !route.operational {
		if c.admitted, err = s.gateway.Admission().Enter(c.ctx, route.lists); err != nil {
			return wire.Fail(wire.Overloaded, "%v", err)
		}
		c.ctx = c.admitted
		if c.engine, err = s.gateway.Engine(); err != nil {
			return err
		}
	}
	if route.method == http.MethodPost {
		if err := s.parseBody(c); err != nil {
			return err
		}
	}
	return route.handle(c)
}

// fail replaces whatever the handler had written, so that a failure never carries a decision.
func (s *Server) fail(c *call, route *route, err error) {
	failure := wire.FailureOf(err)
	if errors.Is(c.request.Context().Err(), context.Canceled) && errors.Is(err, context.Canceled) {
		failure = wire.Fail(wire.Canceled, "the client left")
	}
	shown := failure
	if route.forProxies {
		shown = concealed(failure)
	}
	c.status, c.contentType = shown.Status(), jsonType
	if route.appendFailure != nil {
		c.out = route.appendFailure(c.out[:0], shown)
	} else {
		c.out = wire.AppendFailure(c.out[:0], shown)
	}
	if c.status == http.StatusUnauthorized {
		c.header().Set("WWW-Authenticate", `Bearer realm="shingle"`)
	}
	level := slog.LevelDebug
	if c.status >= http.StatusInternalServerError && failure.Code != wire.NotReady && s.failureLogs.Allow() {
		level = slog.LevelWarn
	}
	s.log.Log(c.ctx, level, "request failed", "route", route.path, "status", c.status, "code", failure.Code, "error", failure.Message)
}

func (s *Server) refuseUnknown(c *call) error {
	path := c.request.URL.Path
	var paths []string
	for _, route := range s.table {
		if route.matches(path) {
			c.header().Set("Allow", route.method)
			return wire.Fail(wire.MethodNotAllowed, "%s takes %s", route.path, route.method)
		}
		paths = append(paths, route.path)
	}
	path = fmt.Sprintf("%.100s", strings.ToValidUTF8(path, "?"))
	return wire.Fail(wire.NotFound, "there is no route %s%s", path, suggest.Hint(path, slices.Values(paths)))
}
