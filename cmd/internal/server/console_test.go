package server

import (
	"net/http"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/server/console"
)

func TestConsoleFiles(t *testing.T) {
	g := start(t, withTokens)
	for path, mediaType := range map[string]string{
		"/ui": "text/html; charset=utf-8", "/ui/": "text/html; charset=utf-8",
		"/ui/app.js": "text/javascript; charset=utf-8", "/ui/base.css": "text/css; charset=utf-8", "/ui/icon.svg": "image/svg+xml",
	} {
		header := g.get(path).expect(http.StatusOK).header
		if header.Get("Content-Type") != mediaType || header.Get("Content-Security-Policy") != console.SecurityPolicy {
			t.Errorf("%s has the headers %v", path, header)
		}
		g.get(path, "If-None-Match", header.Get("ETag")).expect(http.StatusNotModified)
	}
	g.get("/ui/app.js", "If-None-Match", g.get("/ui/dom.js").header.Get("ETag")).expect(http.StatusOK)
	for _, path := range []string{"/ui/nothing.js", "/ui/../console.go", "/ui/.", "/ui//app.js", "/uix"} {
		g.get(path).expect(http.StatusNotFound, "not_found")
	}
}

func TestAnotherSiteMayLinkToTheConsoleButNotLoadIt(t *testing.T) {
	g := start(t)
	g.get("/ui", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Mode", "navigate").expect(http.StatusOK)
	g.get("/ui/app.js", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Mode", "no-cors").expect(http.StatusForbidden)
}
