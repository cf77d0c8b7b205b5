package forwardauth

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// pattern is the path of a route, such as /docs/{id}.
type pattern struct {
	segments   []patternSegment
	finalSlash bool
}

type patternSegment struct {
	kind segmentKind
	text string // the literal, or the placeholder's name
}

// segmentKind runs from the most specific to the least.
type segmentKind uint8

const (
	literal    segmentKind = iota
	oneSegment             // {id}
	restOfPath             // {file...}
)

var placeholder = regexp.MustCompile(`^\{([A-Za-z_][A-Za-z0-9_-]*)(\.\.\.)?\}$`)

func parsePattern(text string) (p pattern, err error) {
	if !strings.HasPrefix(text, "/") || strings.Contains(text, "//") || strings.ContainsAny(text, "?#;") {
		return p, errors.New(`expected a path such as "/docs/{id}", with no query and no doubled slash`)
	}
	if text == "/" {
		return p, nil
	}
	text, p.finalSlash = strings.CutSuffix(text[1:], "/")
	for raw := range strings.SplitSeq(text, "/") {
		next, err := parsePatternSegment(raw)
		switch {
		case err != nil:
			return p, err
		case p.takesRest() || next.kind == restOfPath && p.finalSlash:
			return p, errors.New("a placeholder with ... must stand at the end")
		case next.kind != literal && p.indexOf(next.text) >= 0:
			return p, fmt.Errorf("{%s} stands twice", next.text)
		}
		p.segments = append(p.segments, next)
	}
	return p, nil
}

func parsePatternSegment(raw string) (patternSegment, error) {
	switch parts := placeholder.FindStringSubmatch(raw); {
	case parts != nil && parts[2] != "":
		return patternSegment{restOfPath, parts[1]}, nil
	case parts != nil:
		return patternSegment{oneSegment, parts[1]}, nil
	case strings.ContainsAny(raw, "{}*") || strings.HasPrefix(raw, ":"):
		return patternSegment{}, fmt.Errorf("%q: a placeholder is a whole segment, written {name}, or {name...} for the rest of the path", raw)
	}
	s, err := parseSegment(raw)
	return patternSegment{literal, s.text}, err
}

// indexOf returns the segment of a placeholder, or -1.
func (p pattern) indexOf(name string) int {
	return slices.IndexFunc(p.segments, func(s patternSegment) bool { return s.kind != literal && s.text == name })
}

func (p pattern) takesRest() bool {
	return len(p.segments) > 0 && p.segments[len(p.segments)-1].kind == restOfPath
}

// matches reports whether every router would give the path to this pattern.
func (p pattern) matches(path path) bool {
	return (p.takesRest() || p.finalSlash == path.finalSlash) && p.fits(path, func(want string, got segment) bool { return got.text == want && !got.disguised })
}

// resembles reports whether a lenient router might.
func (p pattern) resembles(path path) bool {
	return p.fits(path, func(want string, got segment) bool {
		text, _, _ := strings.Cut(got.text, ";")
		return got.text == want || strings.EqualFold(strings.TrimRight(text, ". "), want)
	})
}

func (p pattern) fits(path path, same func(want string, got segment) bool) bool {
	if len(path.segments) < len(p.segments) || len(path.segments) > len(p.segments) && !p.takesRest() {
		return false
	}
	for i, s := range p.segments {
		if s.kind == literal && !same(s.text, path.segments[i]) {
			return false
		}
	}
	return true
}

// compareSpecificity puts first the pattern with the more specific segment, at the first place where the kinds differ.
func compareSpecificity(a, b pattern) int {
	return slices.CompareFunc(a.segments, b.segments, func(a, b patternSegment) int { return cmp.Compare(a.kind, b.kind) })
}

func (p pattern) takesSamePathsAs(other pattern) bool {
	return p.finalSlash == other.finalSlash && slices.EqualFunc(p.segments, other.segments, func(a, b patternSegment) bool {
		return a.kind == b.kind && (a.kind != literal || a.text == b.text)
	})
}
