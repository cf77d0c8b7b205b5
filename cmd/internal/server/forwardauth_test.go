package server

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// askAsProxy asks about a request in both forms, and checks that they agree.
func (r *running) askAsProxy(method, uri string, headers ...string) reply {
	r.t.Helper()
	byHeaders := r.get(forwardAuthPath+"?appended=by-caddy", append([]string{"X-Forwarded-Method", method, "X-Forwarded-Uri", uri}, headers...)...)
	// Here these headers could only come from the client.
	byPath := r.send(method, forwardAuthPath+uri, nil, append([]string{"X-Forwarded-Method", "GET", "X-Forwarded-Uri", "/docs/diary"}, headers...)...)
	byPath.expect(byHeaders.status)
	return byHeaders
}

func TestForwardAuth(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	g, db := startOffice(t, issuer.URL)
	ann := []string{"Authorization", "Bearer " + issuer.Token(t, "ann", nil)}

	g.askAsProxy("GET", "/docs/diary?page=2", ann...).expect(http.StatusOK)
	g.askAsProxy("HEAD", "/docs/menu", ann...).expect(http.StatusOK)
	g.askAsProxy("PUT", "/docs/diary", append(ann, "Host", "docs.example.com", "Origin", "https://app.example.com", "Sec-Fetch-Site", "same-site")...).expect(http.StatusOK)

	const forbidden = `{"error":{"code":"forbidden","message":"Forbidden"}}`
	for _, denied := range [][2]string{
		{"GET", "/docs/offer"}, {"HEAD", "/docs/offer"}, {"PUT", "/docs/menu"}, {"GET", "/docs/missing"}, {"DELETE", "/docs/diary"}, {"GET", "/"},
		{"GET", "/docs/offer/../diary"}, {"GET", "/docs//diary"}, {"GET", "/docs%2Fdiary"}, {"POST", "/docs/diary?_method=DELETE"},
	} {
		g.askAsProxy(denied[0], denied[1], ann...).expect(http.StatusForbidden, forbidden)
	}
	g.askAsProxy("POST", "/docs/diary", append(ann, "X-HTTP-Method-Override", "DELETE")...).expect(http.StatusForbidden, forbidden)
	g.get(forwardAuthPath, ann...).expect(http.StatusForbidden, forbidden)

	for _, header := range []string{"", "Bearer", "Bearer junk", "Basic YTpi", "Bearer " + issuer.Token(t, "ann", testenv.Claims{"aud": "other"})} {
		refusal := g.askAsProxy("GET", "/nowhere", "Authorization", header).expect(http.StatusUnauthorized, `"message":"Unauthorized"`)
		if refusal.header.Get("WWW-Authenticate") == "" {
			t.Error("a 401 must say how to authenticate")
		}
	}

	db.Exec(t, "DROP TABLE documents")
	g.askAsProxy("GET", "/docs/handbook", ann...).expect(http.StatusBadGateway, `"message":"Bad Gateway"`)
}

// nginx announces the client's body unless it is told not to, though it sends none.
func TestForwardAuthWaitsForNoBody(t *testing.T) {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(start(t, func(cfg *config.Config) { cfg.ClientTimeout = time.Hour }).url, "http://"))
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = io.WriteString(conn, "POST /v1/forward-auth HTTP/1.1\r\nHost: shingle\r\nContent-Length: 100\r\n\r\n")
	must(t, err)
	if status, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(status, "401") {
		t.Errorf("got %q, %v", status, err)
	}
}

func TestAProxyHasItsOwnToken(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	g, _ := startOffice(t, issuer.URL, withTokens)
	ann := "Bearer " + issuer.Token(t, "ann", nil)
	g.askAsProxy("GET", "/docs/diary", "Authorization", ann, proxyTokenHeader, "ask").expect(http.StatusOK)
	g.askAsProxy("GET", "/docs/diary", "Authorization", ann, proxyTokenHeader, "wrong").expect(http.StatusUnauthorized)
	g.askAsProxy("GET", "/docs/diary", "Authorization", ann).expect(http.StatusUnauthorized)
	g.askAsProxy("GET", "/docs/diary", "Authorization", "Bearer administer", proxyTokenHeader, "ask").expect(http.StatusUnauthorized)
	g.get("/v1/manifest", "Authorization", ann).expect(http.StatusUnauthorized)
	reply{t: t, body: g.logs.String()}.expect(0, "the proxy needs valid credentials")
}
