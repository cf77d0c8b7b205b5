package forwardauth

import (
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

var (
	errOtherMethod = errors.New("the request asks the application to use another method")
	errOtherPath   = errors.New("the request asks the application to use another path")

	origin = regexp.MustCompile(`^https?://[^/?#]*`)
)

// checkOverrides refuses the headers and the parameter by which web frameworks let a client replace the method or the path.
func checkOverrides(method, uri string, header http.Header) error {
	for name, values := range header {
		if name[0] != 'X' && name[0] != 'x' {
			continue
		}
		// CGI and its heirs do not tell an underscore from a hyphen.
		switch strings.ToLower(strings.ReplaceAll(name, "_", "-")) {
		case "x-http-method-override", "x-http-method", "x-method-override":
			if slices.ContainsFunc(values, func(value string) bool { return !strings.EqualFold(value, method) }) {
				return errOtherMethod
			}
		case "x-original-url", "x-rewrite-url": // Some proxies put the true URL there.
			if slices.ContainsFunc(values, func(value string) bool { return origin.ReplaceAllString(value, "") != uri }) {
				return errOtherPath
			}
		}
	}
	_, query, _ := strings.Cut(uri, "?")
	for pair := range strings.FieldsFuncSeq(query, func(c rune) bool { return c == '&' || c == ';' }) {
		name, value, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name)
		name, _, _ = strings.Cut(strings.TrimLeft(name, " "), "[")
		// PHP reads a dot in a name as an underscore.
		if (strings.EqualFold(name, "_method") || strings.EqualFold(name, ".method")) && !strings.EqualFold(value, method) {
			return errOtherMethod
		}
	}
	return nil
}
