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
	method string
	path   string
	access role
	handle func(*call) error
	// subtree makes the path, which ends with a slash, also stand for all beneath it.
	subtree bool
	// control marks a route that needs no engine and is never shed: operators must get through when the gateway is in trouble.
	control bool
	// bareToken also takes a token without "Bearer ".
	bareToken bool
	// fail, if set, appends a failure in another protocol's shape.
	fail func(dst []byte, failure *wire.Failure) []byte

	metrics *telemetry.Route
}

// routes is the table of routes. Each is described in openapi.yaml.
func (s *Server) routes() []*route {
	const get, post = http.MethodGet, http.MethodPost
	return []*route{
		{method: post, path: "/v1/authorize", access: asker, handle: s.authorize},
		{method: post, path: "/v1/authorize/batch", access: asker, handle: s.authorizeBatch},
		{method: post, path: "/v1/slice", access: asker, handle: s.slice},
		{method: post, path: "/v1/partial", access: asker, handle: s.partial},
		{method: post, path: "/v1/filter", access: asker, handle: s.filter},
		{method: post, path: "/v1/list", access: asker, handle: s.list},
		{method: get, path: "/v1/manifest", access: asker, handle: s.manifest},

		{method: post, path: "/v1/is_authorized", access: asker, bareToken: true, handle: s.isAuthorized, fail: cedaragent.AppendFailure},
		s.agentHealth("/"), s.agentHealth("/health"), s.agentHealth("/health/"), s.agentHealth("/v1"), s.agentHealth("/v1/"),
		s.authZEN(authzen.EvaluationPath, (*authzen.Call).Evaluation),
		s.authZEN(authzen.EvaluationsPath, (*authzen.Call).Evaluations),
		s.authZEN(authzen.SubjectSearchPath, (*authzen.Call).SearchSubjects),
		s.authZEN(authzen.ResourceSearchPath, (*authzen.Call).SearchResources),
		s.authZEN(authzen.ActionSearchPath, (*authzen.Call).SearchActions),
		{method: get, path: authzen.MetadataPath, access: anyone, control: true, handle: s.authZENMetadata, fail: authzen.AppendFailure},
		{method: get, path: authzen.MetadataPath + "/", subtree: true, access: anyone, control: true, handle: s.authZENMetadata, fail: authzen.AppendFailure},

		{method: post, path: "/v1/invalidate", access: admin, control: true, handle: s.invalidate},
		{method: get, path: "/v1/status", access: admin, control: true, handle: s.status},
		{method: get, path: "/metrics", access: asker, control: true, handle: s.metrics},
		{method: get, path: "/healthz", access: anyone, control: true, handle: s.health},
		{method: get, path: "/readyz", access: anyone, control: true, handle: s.readiness},
		{method: get, path: "/openapi.json", access: anyone, control: true, handle: s.openAPI},

		// The console's files hold no data. The page gets that from the routes above, under their rules.
		{method: get, path: consolePath, access: anyone, control: true, handle: s.console},
		{method: get, path: consolePath + "/", subtree: true, access: anyone, control: true, handle: s.console},
	}
}

func (r *route) matches(path string) bool {
	return path == r.path || r.subtree && strings.HasPrefix(path, r.path)
}
