package server

import (
	"net/http"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/server/authzen"
	"github.com/shingle-authz/shingle/cmd/internal/server/cedaragent"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
)

type route struct {
	method  string
	path    string
	minRole role
	handle  func(*call) error
	// subtree makes the path, which ends with a slash, also stand for all beneath it.
	subtree bool
	// operational marks a route that needs no engine and does not count towards max_concurrent,
	// so that health checks and operators get through to an overloaded gateway.
	operational bool
	// lists marks a route that may run long statements. Its requests are counted apart, so that they cannot keep checks out.
	lists bool
	// bareToken also accepts a token without "Bearer ", as cedar-agent's clients send it.
	bareToken bool
	// forProxies marks a route of forward auth. It takes any method, the headers are those of the proxy's client, and a failure gives no cause.
	forProxies bool
	// fail, if set, appends a failure in another protocol's shape.
	appendFailure func(dst []byte, failure *wire.Failure) []byte

	metrics *telemetry.Route
}

// routes is the table of routes. Each is described in openapi.yaml.
func (s *Server) routes() []*route {
	const get, post = http.MethodGet, http.MethodPost
	return []*route{
		{method: post, path: "/v1/authorize", minRole: asker, handle: s.authorize},
		{method: post, path: "/v1/authorize/batch", minRole: asker, handle: s.authorizeBatch},
		{method: post, path: "/v1/slice", minRole: asker, handle: s.slice},
		{method: post, path: "/v1/partial", minRole: asker, handle: s.partial},
		{method: post, path: "/v1/filter", minRole: asker, lists: true, handle: s.filter},
		{method: post, path: "/v1/list", minRole: asker, lists: true, handle: s.list},
		{method: get, path: "/v1/manifest", minRole: asker, handle: s.manifest},

		{method: get, path: forwardAuthPath, minRole: asker, forProxies: true, handle: s.forwardAuth},
		{method: get, path: forwardAuthPath + "/", subtree: true, minRole: asker, forProxies: true, handle: s.forwardAuth},

		{method: post, path: "/v1/is_authorized", minRole: asker, bareToken: true, handle: s.isAuthorized, appendFailure: cedaragent.AppendFailure},
		s.agentHealth("/"), s.agentHealth("/health"), s.agentHealth("/health/"), s.agentHealth("/v1"), s.agentHealth("/v1/"),
		s.authZEN(authzen.EvaluationPath, (*authzen.Call).Evaluation),
		s.authZEN(authzen.EvaluationsPath, (*authzen.Call).Evaluations),
		s.authZEN(authzen.SubjectSearchPath, (*authzen.Call).SearchSubjects),
		s.authZEN(authzen.ResourceSearchPath, (*authzen.Call).SearchResources),
		s.authZEN(authzen.ActionSearchPath, (*authzen.Call).SearchActions),
		{method: get, path: authzen.MetadataPath, minRole: anyone, operational: true, handle: s.authZENMetadata, appendFailure: authzen.AppendFailure},
		{method: get, path: authzen.MetadataPath + "/", subtree: true, minRole: anyone, operational: true, handle: s.authZENMetadata, appendFailure: authzen.AppendFailure},

		{method: post, path: "/v1/impact", minRole: admin, lists: true, handle: s.impact},
		{method: post, path: "/v1/impact/explain", minRole: admin, handle: s.explainImpact},
		{method: post, path: "/v1/invalidate", minRole: admin, operational: true, handle: s.invalidate},
		{method: get, path: "/v1/status", minRole: admin, operational: true, handle: s.status},
		{method: get, path: "/metrics", minRole: asker, operational: true, handle: s.metrics},
		{method: get, path: "/healthz", minRole: anyone, operational: true, handle: s.health},
		{method: get, path: "/readyz", minRole: anyone, operational: true, handle: s.readiness},
		{method: get, path: "/openapi.json", minRole: anyone, operational: true, handle: s.openAPI},

		// The console's files hold no data. The page gets that from the routes above, under their rules.
		{method: get, path: consolePath, minRole: anyone, operational: true, handle: s.console},
		{method: get, path: consolePath + "/", subtree: true, minRole: anyone, operational: true, handle: s.console},
	}
}

func (r *route) matches(path string) bool {
	return path == r.path || r.subtree && strings.HasPrefix(path, r.path)
}
