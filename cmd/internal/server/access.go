package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
)

// role is what a caller may do. Each role includes those before it.
type role uint8

const (
	anyone role = iota + 1 // from 1, so that a route cannot be public by omission
	asker                  // may ask for decisions, slices and lists
	admin                  // may also invalidate, compare policies, and read the status
)

// accessControl decides who may call which route.
type accessControl struct {
	tokens       []token
	adminClients []string
	anonymous    role   // of a caller with no credentials
	localOnly    bool   // nothing but the loopback address protects the gateway
	listenHost   string // as it was configured
}

// token is kept as a digest, so that comparing takes the same time whatever its length.
type token struct {
	digest [sha256.Size]byte
	role   role
}

func newAccessControl(cfg *config.Config) (*accessControl, error) {
	a := &accessControl{adminClients: cfg.AdminClients, anonymous: anyone}
	a.listenHost, _, _ = net.SplitHostPort(cfg.Listen)
	for granted, texts := range map[role][]string{asker: cfg.Tokens, admin: cfg.AdminTokens} {
		for _, text := range texts {
			a.tokens = append(a.tokens, token{sha256.Sum256([]byte(text)), granted})
		}
	}
	switch {
	case slices.ContainsFunc(cfg.Tokens, func(text string) bool { return slices.Contains(cfg.AdminTokens, text) }):
		return nil, errors.New("the same token is given as `token` and as `admin_token`; they must differ")
	case cfg.TLS.CA != "" && cfg.TLS.Cert == "":
		return nil, errors.New("`tls_client_ca` needs `tls_cert` and `tls_key`")
	case len(cfg.AdminClients) > 0 && cfg.TLS.CA == "":
		return nil, errors.New("`admin_client` needs `tls_client_ca`")
	case cfg.AllowAnonymous && (len(cfg.Tokens) > 0 || cfg.TLS.CA != ""):
		return nil, errors.New("`allow_anonymous` lets anyone ask, so `token` and `tls_client_ca` would protect nothing; remove one or the other")
	case len(a.tokens) == 0 && cfg.TLS.CA == "":
		a.anonymous, a.localOnly = admin, !cfg.AllowAnonymous
	case cfg.AllowAnonymous:
		a.anonymous = asker
	}
	return a, nil
}

// check returns an error unless the caller may use the route.
func (a *accessControl) check(r *http.Request, route *route) error {
	switch {
	// Host and Origin are those of the proxy's client. A page on another site gains nothing here without a user's token.
	case route.forProxies:
		if max(a.anonymous, a.roleOfToken(r.Header.Get(proxyTokenHeader), true), a.roleOfCertificate(r)) < route.minRole {
			return wire.Fail(wire.Unauthorized, "the proxy needs valid credentials: send `%s: TOKEN`, or a client certificate", proxyTokenHeader)
		}
		return nil
	case a.localOnly && !a.isLocalHost(r.Host):
		return wire.Fail(wire.Forbidden, "a gateway without tokens answers only to localhost, not to the host %.100q", r.Host)
	case isCrossOrigin(r) && (route.minRole != anyone || r.Header.Get("Sec-Fetch-Mode") != "navigate"):
		return wire.Fail(wire.Forbidden, "requests from pages of another origin are refused")
	case a.anonymous >= route.minRole:
		return nil
	}
	switch granted := max(a.roleOfToken(r.Header.Get("Authorization"), route.bareToken), a.roleOfCertificate(r)); {
	case granted >= route.minRole:
		return nil
	case granted == anyone:
		return wire.Fail(wire.Unauthorized, "valid credentials are needed: send `Authorization: Bearer TOKEN`, or a client certificate")
	default:
		return wire.Fail(wire.Forbidden, "these credentials may ask, but this route is for administrators")
	}
}

func (a *accessControl) roleOfToken(text string, mayBeBare bool) role {
	if scheme, rest, _ := strings.Cut(text, " "); strings.EqualFold(scheme, "Bearer") {
		text = strings.TrimSpace(rest)
	} else if !mayBeBare {
		return anyone
	}
	digest, granted := sha256.Sum256([]byte(text)), int(anyone)
	for _, t := range a.tokens {
		granted = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], t.digest[:]), int(t.role), granted)
	}
	return role(granted)
}

func (a *accessControl) roleOfCertificate(r *http.Request) role {
	switch {
	case r.TLS == nil || len(r.TLS.VerifiedChains) == 0:
		return anyone
	case slices.ContainsFunc(a.adminClients, func(name string) bool { return isNamed(r.TLS.VerifiedChains[0][0], name) }):
		return admin
	default:
		return asker
	}
}

func isNamed(certificate *x509.Certificate, name string) bool {
	return certificate.Subject.CommonName == name || slices.Contains(certificate.DNSNames, name) ||
		slices.ContainsFunc(certificate.URIs, func(uri *url.URL) bool { return uri.String() == name })
}

// isLocalHost stops DNS rebinding, in which a web page reaches loopback under a name of its own.
func (a *accessControl) isLocalHost(hostAndPort string) bool {
	host := (&url.URL{Host: hostAndPort}).Hostname()
	if address, err := netip.ParseAddr(host); err == nil {
		return address.IsLoopback()
	}
	// No browser leaves the host out, but HTTP/1.0 health checks do.
	return host == "" || strings.EqualFold(host, "localhost") || strings.EqualFold(host, a.listenHost)
}

// isCrossOrigin also covers GET, which http.CrossOriginProtection lets through.
func isCrossOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	if origin == "" {
		return false
	}
	parsed, err := url.Parse(origin)
	return err != nil || parsed.Host == "" || !strings.EqualFold(parsed.Host, r.Host)
}
