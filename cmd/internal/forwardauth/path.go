package forwardauth

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// path is the path of a request, which every application should split and decode alike.
type path struct {
	segments   []segment
	finalSlash bool
}

type segment struct {
	text string // decoded
	// disguised says that a character is encoded that never needs it. Some routers compare before decoding, and some after.
	disguised bool
}

var (
	encoded          = regexp.MustCompile(`%([0-9A-Fa-f]{2}|[uU][0-9A-Fa-f]{4})`)
	encodedPlainChar = regexp.MustCompile(`(?i)%(2[DE]|3[0-9]|[46][1-9A-F]|[57][0-9A]|5F|7E)`)
)

func parsePath(uri string) (p path, err error) {
	text, _, _ := strings.Cut(uri, "?")
	switch {
	case !strings.HasPrefix(text, "/"):
		return p, errors.New("the path does not start with a slash")
	case strings.Contains(text, "//"):
		return p, errors.New("the path has a doubled slash")
	case strings.ContainsAny(text, ";#") || strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' }):
		return p, errors.New("the path has a character that must be encoded, such as a semicolon or a space")
	case text == "/":
		return p, nil
	}
	text, p.finalSlash = strings.CutSuffix(text[1:], "/")
	for raw := range strings.SplitSeq(text, "/") {
		next, err := parseSegment(raw)
		if err != nil {
			return p, err
		}
		p.segments = append(p.segments, next)
	}
	return p, nil
}

func parseSegment(raw string) (segment, error) {
	text, err := url.PathUnescape(raw)
	beforeParameters, _, _ := strings.Cut(text, ";")
	switch {
	case err != nil || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return segment{}, errors.New("the path does not decode to printable UTF-8")
	case strings.ContainsAny(text, `/\`):
		return segment{}, errors.New("the path has an encoded slash, or a backslash")
	case strings.Trim(beforeParameters, ". ") == "":
		return segment{}, errors.New("the path has a dot segment")
	case text != raw && encoded.MatchString(text):
		return segment{}, errors.New("the path is encoded twice")
	}
	return segment{text: text, disguised: text != raw && encodedPlainChar.MatchString(raw)}, nil
}

// from returns the decoded path from a segment on.
func (p path) from(first int) string {
	var texts []string
	for _, s := range p.segments[first:] {
		texts = append(texts, s.text)
	}
	if p.finalSlash {
		texts = append(texts, "")
	}
	return strings.Join(texts, "/")
}
