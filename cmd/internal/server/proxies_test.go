//go:build interop

package server

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// proxies says how to run each configuration of the manual. The frame adds what keeps a proxy in its folder and off the network.
var proxies = []struct{ heading, frame, command string }{
	{"nginx", `daemon off; master_process off; pid pid; error_log stderr; events {}
		http { access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t; %s }`,
		"nginx -p . -e stderr -c config.yaml"},
	{"Caddy", "{\n\tadmin off\n}\n%s", "caddy run --adapter caddyfile --config config.yaml"},
	{"Traefik", "%s", "traefik --entryPoints.web.address=127.0.0.1:8000 --providers.file.filename=config.yaml --global.checkNewVersion=false --global.sendAnonymousUsage=false"},
	{"Envoy", "%s", "envoy --config-path config.yaml --disable-hot-restart --concurrency 1 --log-level warn"},
}

func TestRealProxiesWithTheManualsConfigurations(t *testing.T) {
	page, err := os.ReadFile("../../../docs/tokens.md")
	must(t, err)
	p := startProvider(t)
	ann := "Authorization: Bearer " + p.token()
	application := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprintf(w, "the application got %s %s [%s] [%s]", r.Method, r.RequestURI, body, r.Header.Get(proxyTokenHeader)) //nolint:gosec // No browser reads it.
	}))
	defer application.Close()
	portOf := func(url string) string { return url[strings.LastIndex(url, ":")+1:] }

	for _, proxy := range proxies {
		t.Run(proxy.heading, func(t *testing.T) {
			g, db := startOffice(t, p.url, withTokens)
			dir, port := t.TempDir(), fmt.Sprint(testenv.FreePort(t))
			fill := strings.NewReplacer("8000", port, "3000", portOf(application.URL), "8480", portOf(g.url), "PROXY_TOKEN", "ask").Replace
			block := regexp.MustCompile("(?s)### " + proxy.heading + "\n.*?```\\w+\n(.*?)```").FindSubmatch(page)
			must(t, os.WriteFile(filepath.Join(dir, "config.yaml"), fmt.Appendf(nil, proxy.frame, fill(string(block[1]))), 0o600))
			launch(t, dir, port, strings.Fields(fill(proxy.command))...)
			send := func(request string, headers ...string) reply { return sendRaw(t, port, request, headers...) }
			testenv.Eventually(t, "the proxy has its routes", func() bool { return send("GET /docs/diary").status == http.StatusUnauthorized })

			checkProxy(t, send, ann)
			db.Exec(t, "DROP TABLE documents")
			failed := send("GET /docs/uncached", ann)
			g.stop()
			for _, answer := range []reply{failed, send("GET /docs/diary", ann)} {
				if answer.lacks("application", "documents"); answer.status < http.StatusInternalServerError {
					t.Errorf("with no decision, the status is %d", answer.status)
				}
			}
		})
	}
}

func checkProxy(t *testing.T, send func(string, ...string) reply, ann string) {
	send("GET /docs/handbook?page=2", ann).expect(http.StatusOK, "got GET /docs/handbook?page=2 [] []")
	send("GET /docs/di%61ry", ann).expect(http.StatusOK)
	send("HEAD /docs/menu", ann).expect(http.StatusOK)
	send("PUT /docs/diary", ann, "Origin: https://app.example.com", "Sec-Fetch-Site: cross-site").expect(http.StatusOK, "got PUT /docs/diary [text] []")
	send("GET /docs/diary", ann+"AAAA").expect(http.StatusUnauthorized).lacks("application", "signature")
	if send("GET /docs/diary").expect(http.StatusUnauthorized).header.Get("WWW-Authenticate") == "" {
		t.Error("the 401 does not say how to authenticate")
	}

	forged := []string{ann, "X-Forwarded-Method: GET", "X-Forwarded-Uri: /docs/diary"}
	for _, request := range []string{"GET /docs/offer", "HEAD /docs/offer", "PUT /docs/menu", "DELETE /docs/diary", "GET /", "POST /docs/diary?_method=DELETE"} {
		send(request, ann).expect(http.StatusForbidden).lacks("application", "route", "polic")
		send(request, forged...).expect(http.StatusForbidden)
	}
	for _, header := range []string{"X-HTTP-Method-Override: DELETE", "X-HTTP-Method: DELETE", "X-Method-Override: DELETE", "X-Original-URL: /docs/offer", "X-Rewrite-URL: /docs/offer"} {
		send("POST /docs/diary", ann, header).expect(http.StatusForbidden)
	}
	// A proxy may refuse these itself, or tidy the path before it asks.
	for _, uri := range []string{
		"/docs/diary/../offer", "/docs/diary/%2e%2e/offer", "/docs/diary%2F..%2Foffer", "//docs/offer", "/docs/diary;/../offer",
		"/docs/diary#/../offer", `/docs/diary\..\offer`, "http://docs.example.com/docs/offer", "?/docs/offer", "/_shingle",
	} {
		send("GET "+uri, forged...).lacks("application got")
	}
	send("GET /docs/offer", append(forged, "Connection: X-Forwarded-Uri, X-Forwarded-Method")...).lacks("application got")
}

// sendRaw sends a request exactly as it is written, which net/http's client would not.
func sendRaw(t *testing.T, port, request string, headers ...string) reply {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+port)
	must(t, err)
	defer conn.Close()
	method, _, _ := strings.Cut(request, " ")
	end := "\r\n\r\n"
	if method == http.MethodPut {
		end = "\r\nContent-Length: 4\r\n\r\ntext"
	}
	_, err = io.WriteString(conn, strings.Join(append([]string{request + " HTTP/1.1", "Host: docs.example.com"}, headers...), "\r\n")+end)
	must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method})
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	return reply{t, response.StatusCode, response.Header, string(body)}
}
