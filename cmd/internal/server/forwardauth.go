package server

import (
	"net/http"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
)

const (
	forwardAuthPath = "/v1/forward-auth"
	// proxyTokenHeader carries a proxy's own token, since Authorization has the user's.
	proxyTokenHeader = "Shingle-Token" //nolint:gosec // The name of a header.
)

// forwardAuth tells a proxy whether to pass a request on. It checks the token first, so that a stranger cannot find out which routes exist.
func (s *Server) forwardAuth(c *call) error {
	c.header().Set("Cache-Control", "no-store")
	scheme, token, _ := strings.Cut(onlyValue(c.request.Header, "Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return wire.Fail(wire.BadPrincipalToken, "the request needs one `Authorization: Bearer TOKEN`")
	}
	identity := s.gateway.Identity()
	principal, err := identity.Tokens.Verify(c.ctx, c.engine.Bundle(), strings.TrimSpace(token))
	if err != nil {
		return err
	}
	method, uri, err := forwardedRequest(c.request)
	if err != nil {
		s.warnOfProxy(err)
		return err
	}
	request := engine.Request{Principal: principal.UID, Claims: principal.Claims}
	if request.Action, request.Resource, err = identity.Routes.Match(method, uri, c.request.Header); err != nil {
		return wire.Fail(wire.Forbidden, "%v", err)
	}
	result, err := s.gateway.Authorize(c.ctx, c.engine, request)
	if err != nil {
		return err
	}
	if !result.Allow {
		return wire.Fail(wire.Forbidden, "the policies deny the request")
	}
	c.contentType = textType
	return nil
}

// forwardedRequest returns the request that a proxy asks about, with its URI not yet decoded.
func forwardedRequest(r *http.Request) (method, uri string, err error) {
	if r.URL.Path != forwardAuthPath {
		return r.Method, strings.TrimPrefix(r.RequestURI, forwardAuthPath), nil
	}
	if method, uri = onlyValue(r.Header, "X-Forwarded-Method"), onlyValue(r.Header, "X-Forwarded-Uri"); method == "" || uri == "" {
		return "", "", wire.Fail(wire.Forbidden, "the proxy must send one X-Forwarded-Method and one X-Forwarded-Uri")
	}
	return method, uri, nil
}

// onlyValue returns "" for a header that is repeated, since the application might read the other value.
func onlyValue(header http.Header, name string) string {
	if values := header[name]; len(values) == 1 {
		return values[0]
	}
	return ""
}

// warnOfProxy logs a mistake in a proxy's configuration, which the answer cannot explain.
func (s *Server) warnOfProxy(err error) {
	if s.failureLogs.Allow() {
		s.log.Warn("a request for forward auth is refused", "error", err)
	}
}

// concealed returns a failure that a proxy may hand to its client. It has no cause, and its status is 401, 403 or a 5xx.
func concealed(failure *wire.Failure) *wire.Failure {
	code := failure.Code
	switch status := failure.Status(); {
	case code == wire.BadRequest: // The action does not apply to this principal, or the path names no possible resource.
		code = wire.Forbidden
	case status == http.StatusBadGateway:
		code = engine.SourceFailed
	case status < http.StatusInternalServerError && status != http.StatusUnauthorized && status != http.StatusForbidden && code != wire.Canceled:
		code = wire.Internal
	}
	hidden := &wire.Failure{Code: code}
	hidden.Message = http.StatusText(hidden.Status())
	return hidden
}
