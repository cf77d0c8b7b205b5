package server

import (
	"net/http"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/server/console"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
)

const consolePath = "/ui"

func (s *Server) console(c *call) error {
	name := strings.TrimPrefix(strings.TrimPrefix(c.request.URL.Path, consolePath), "/")
	file, found := console.Find(name)
	if !found {
		return wire.Fail(wire.NotFound, "the console has no file %.100q", name)
	}
	c.header().Set("Content-Security-Policy", console.SecurityPolicy)
	c.header().Set("Cross-Origin-Opener-Policy", "same-origin")
	c.header().Set("Cache-Control", "no-cache") // After an upgrade, no browser may mix old files with new ones.
	c.header().Set("ETag", `"`+file.Digest+`"`)
	if matchesETag(c.request.Header.Values("If-None-Match"), file.Digest) {
		c.status = http.StatusNotModified
		return nil
	}
	c.contentType, c.out = file.MediaType, append(c.out, file.Content...)
	return nil
}
