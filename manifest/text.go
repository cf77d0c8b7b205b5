package manifest

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// maxColumn keeps one long expression from pushing every line to the right.
const maxColumn = 48

// Text returns a table for each request type: every path, how it is used, and the policies that need it.
// The wording is for people and may change; programs read the JSON or the tries.
func (m *Manifest) Text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "version %s\n", m.version)
	for _, request := range declaredRequests(m.schema) {
		trie := m.trie(request)
		lines := m.lines(request, trie)
		fmt.Fprintf(&text, "\n%s: %s\n", titleOf(request.key()), m.describeCost(request, trie, len(lines)))
		pathWidth, useWidth := 0, 0
		for _, line := range lines {
			pathWidth, useWidth = widen(pathWidth, line.Path), widen(useWidth, line.Use)
		}
		for _, line := range lines {
			fmt.Fprintf(&text, "  %-*s  %-*s  %s\n", pathWidth, line.Path, useWidth, line.Use, m.names(line.Policies))
		}
	}
	return text.String()
}

func titleOf(request RequestType) string {
	return fmt.Sprintf("%s by %s on %s", request.Action, request.Principal, request.Resource)
}

func widen(width int, cell string) int {
	if length := utf8.RuneCountInString(cell); length <= maxColumn {
		return max(width, length)
	}
	return width
}

func (m *Manifest) describeCost(request declaredRequest, trie *Node, lines int) string {
	rounds, walks := m.rounds(request, trie), trie.walksHierarchy()
	switch {
	case lines == 0:
		return "reads nothing"
	case rounds == 0 && walks:
		return "only the hierarchy"
	case rounds == 0:
		return "loads nothing"
	case walks:
		return "at most " + countOf(rounds, "round") + ", plus the hierarchy"
	}
	return "at most " + countOf(rounds, "round")
}

// walksHierarchy reports whether stored ancestors are searched. The action's ancestors do not count: they are in the schema.
func (n Node) walksHierarchy() bool {
	for _, use := range n.uses {
		if use.kind.probesAncestors() {
			return n.kind != StepVariable || n.name != "action"
		}
	}
	for _, child := range n.children {
		if child.walksHierarchy() {
			return true
		}
	}
	return false
}

// countOf writes a number with its noun, as in "2 rounds".
func countOf(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func (m *Manifest) names(policies []string) string {
	names := make([]string, len(policies))
	for i, id := range policies {
		if names[i] = quoteID(id); m.links[id] > 0 {
			names[i] += " (" + countOf(m.links[id], "link") + ")"
		}
	}
	return strings.Join(names, ", ")
}

var (
	plainID    = regexp.MustCompile(`^[\pL\pN_./:-]+$`)
	identifier = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
)

// quoteID quotes a policy's id if it could be misread in a list.
func quoteID(id string) string {
	if plainID.MatchString(id) {
		return id
	}
	return strconv.Quote(id)
}

func (m *Manifest) lines(request declaredRequest, trie *Node) []Read {
	var lines []Read
	var visit func(node *Node, path string, declared *schema.Type)
	visit = func(node *Node, path string, declared *schema.Type) {
		first := len(lines)
		for _, use := range node.uses {
			wording := use.describe(declared)
			if last := len(lines) - 1; last >= first && lines[last].Use == wording {
				lines[last].Policies = mergeUses(Use{policies: lines[last].Policies}, use).policies
			} else {
				lines = append(lines, Read{path, wording, use.policies})
			}
		}
		for _, child := range node.children {
			visit(child, path+child.suffix(), typeAfter(m.schema, request, declared, child.pathStep))
		}
	}
	visit(trie, "", nil)
	return lines
}

// suffix writes the step in Cedar's syntax, as in `.owner`.
func (s pathStep) suffix() string {
	quoted := func() string { return string(types.String(s.name).MarshalCedar()) }
	switch {
	case s.kind == StepAttribute && identifier.MatchString(s.name):
		return "." + s.name
	case s.kind == StepAttribute:
		return "[" + quoted() + "]"
	case s.kind == StepTag:
		return ".getTag(" + quoted() + ")"
	case s.kind == StepComputedTag:
		return ".getTag(" + s.name + ")"
	}
	return s.name
}

func (u Use) describe(declared *schema.Type) string {
	switch {
	case u.kind == UseExists:
		return "exists"
	case u.kind == UseWhole && declared.Is(schema.Set):
		return "every member"
	case u.kind == UseWhole && declared.Is(schema.Record):
		return "every field"
	case u.kind == UseIsEmpty:
		return "is empty"
	case u.kind == UseContains:
		return "contains " + u.operand
	case u.kind == UseContainsMembers:
		return "contains members of " + u.operand
	case u.kind == UseIn:
		return "in " + u.operand
	case u.kind == UseInLinked:
		return "in a linked " + u.operand
	}
	return "value"
}
