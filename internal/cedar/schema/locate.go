package schema

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
)

// mention is a name or a string of the schema's text. cedar-go's syntax tree has no positions, so lines come from these.
type mention struct {
	text, after string
	line        int
}

func (r *reader) allMentions() []mention {
	if r.mentions != nil {
		return r.mentions
	}
	line, at := 1, 0
	for name := range lex.Names(r.text) {
		line, at = line+bytes.Count(r.text[at:name.Start], []byte("\n")), name.Start
		text := name.Path
		if name.Quoted != "" {
			text = name.Quoted[1 : len(name.Quoted)-1]
		}
		r.mentions = append(r.mentions, mention{text, name.After, line})
	}
	return r.mentions
}

// lineOf searches the text for the names in order, such as a namespace, an entity type and an attribute.
// It returns the line of the last name that it found, or 0.
func (r *reader) lineOf(names ...string) int {
	line, rest := 0, r.allMentions()
	for i, name := range names {
		at := slices.IndexFunc(rest, func(m mention) bool { return m.text == name && declares(m.after) })
		if at < 0 || i > 1 { // Past the namespace and the declaration come attributes.
			at = slices.IndexFunc(rest, func(m mention) bool { return m.text == name })
		}
		if at >= 0 && name != "" {
			line, rest = rest[at].line, rest[at+1:]
		}
	}
	return line
}

func declares(word string) bool {
	return word == "namespace" || word == "entity" || word == "action" || word == "type"
}

func (r *reader) lastDeclaration(name string, notAfter int) int {
	for _, m := range slices.Backward(r.allMentions()) {
		if m.text == name && m.line <= notAfter && declares(m.after) {
			return m.line
		}
	}
	return notAfter
}

var quoted = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// lineOfQuoted finds the line of an error from cedar-go by the names that the message quotes, outermost first.
func (r *reader) lineOfQuoted(message string) int {
	message, _, _ = strings.Cut(message, " illegally shadows ")
	var names []string
	for _, text := range quoted.FindAllString(message, maxTypeDepth) {
		name, _ := strconv.Unquote(text)
		if at := strings.LastIndex(name, "::"); at >= 0 && r.lineOf(name) == 0 {
			names, name = append(names, strings.TrimSuffix(name[:at], "::Action")), strings.Trim(name[at+2:], `"`)
		}
		names = append(names, name[strings.LastIndex(name, "/")+1:])
	}
	return r.lineOf(names...)
}

// lineOfUse finds the line where an undeclared name is used, in or after the declaration at a place.
func (r *reader) lineOfUse(at place, name string) int {
	from := r.lineOf(at...)
	for _, m := range r.allMentions() {
		if m.line >= from && m.text == name && !declares(m.after) {
			return m.line
		}
	}
	return from
}
