// Package problem reports what is wrong in schema and policy files. A List of Problems is the error.
package problem

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// Problem is one thing that is wrong. File, Line and Policy are zero if they are unknown.
type Problem struct {
	File   string
	Line   int
	Policy string
	Cause  string
}

func (p Problem) String() string {
	var place string
	switch {
	case p.File != "" && p.Line > 0:
		place = fmt.Sprintf("%s:%d: ", p.File, p.Line)
	case p.File != "":
		place = p.File + ": "
	case p.Line > 0:
		place = fmt.Sprintf("line %d: ", p.Line)
	}
	if p.Policy != "" {
		place += fmt.Sprintf("policy %.200q: ", p.Policy)
	}
	return oneLine(place + p.Cause)
}

// oneLine escapes control characters, so that a name from a file cannot forge a line of a log or drive a terminal.
func oneLine(text string) string {
	var line strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) {
			line.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			line.WriteRune(r)
		}
	}
	return line.String()
}

// From makes a Problem of an error that may start with "line N: ", as those of textfile and jsontree do.
func From(file string, err error) Problem {
	p := Problem{File: file, Cause: err.Error()}
	if _, missing := fmt.Sscanf(p.Cause, "line %d:", &p.Line); missing == nil {
		_, p.Cause, _ = strings.Cut(p.Cause, ": ")
	}
	return p
}

// List is an error made of one or more problems.
type List []Problem

// maxShown keeps a problem that 100,000 links share from flooding a log.
const maxShown = 200

func (l List) Error() string {
	var lines []string
	for _, p := range l[:min(len(l), maxShown)] {
		lines = append(lines, p.String())
	}
	if len(l) > maxShown {
		lines = append(lines, fmt.Sprintf("and %d more problems", len(l)-maxShown))
	}
	return strings.Join(lines, "\n")
}

// Recover must be deferred. It turns a panic into an error, because cedar-go panics on some malformed input.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("cedar-go cannot process this: %.200v", cause)
	}
}
