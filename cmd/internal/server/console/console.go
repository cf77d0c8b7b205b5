// Package console holds the web console: plain files that the browser runs as they are. They carry no data;
// the page gets all that it shows from the HTTP API, with the user's token. Start reading at web/app.js.
package console

import (
	"cmp"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"path"
)

// SecurityPolicy lets the page reach only its own gateway, and has the browser refuse every way of turning text into markup.
const SecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed web
var files embed.FS

// mediaTypes is used instead of package mime, whose answers depend on the machine.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File is one file of the console.
type File struct {
	Content   []byte
	MediaType string
	Digest    string
}

// Find returns the file with the given name. The empty name is the page.
func Find(name string) (File, bool) {
	name = cmp.Or(name, "index.html")
	content, err := files.ReadFile("web/" + name)
	if err != nil {
		return File{}, false
	}
	digest := sha256.Sum256(content)
	return File{content, mediaTypes[path.Ext(name)], hex.EncodeToString(digest[:16])}, true
}
