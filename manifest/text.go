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

// Text returns a table for each request type.
func (m *Manifest) Text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "version %s\n", m.version)
	for _, request := range requestTypes(m.schema) {
		trie := m.trie(request)
		lines := m.lines(request, trie)
		fmt.Fprintf(&text, "\n%s: %s\n", Title(request.key()), m.cost(request, trie, len(lines)))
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

// Title names a request type.
func Title(request schema.RequestType) string {
	return fmt.Sprintf("%s by %s on %s", request.Action, request.Principal, request.Resource)
}

func widen(width int, cell string) int {
	if length := utf8.RuneCountInString(cell); length <= maxColumn {
		return max(width, length)
	}
	return width
}

func (m *Manifest) cost(request requestType, trie *Node, lines int) string {
	rounds, walks := m.rounds(request, trie), trie.walksHierarchy()
	switch {
	case lines == 0:
		return "reads nothing"
	case rounds == 0 && walks:
		return "only the hierarchy"
	case rounds == 0:
		return "loads nothing"
	case walks:
		return "at most " + Count(rounds, "round") + ", plus the hierarchy"
	}
	return "at most " + Count(rounds, "round")
}

// walksHierarchy reports whether stored ancestors are probed. Those of the action are in the schema.
func (n *Node) walksHierarchy() bool {
	for _, use := range n.Uses {
		if use.Kind.probesAncestors() {
			return n.Kind != Variable || n.Name != "action"
		}
	}
	for _, child := range n.Children {
		if child.walksHierarchy() {
			return true
		}
	}
	return false
}

// Count writes a number with its noun.
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func (m *Manifest) names(policies []string) string {
	names := make([]string, len(policies))
	for i, id := range policies {
		if names[i] = PolicyName(id); m.links[id] > 0 {
			names[i] += " (" + Count(m.links[id], "link") + ")"
		}
	}
	return strings.Join(names, ", ")
}

var (
	plainID    = regexp.MustCompile(`^[\pL\pN_./:-]+$`)
	identifier = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
)

// PolicyName quotes an id that could be misread in a list.
func PolicyName(id string) string {
	if plainID.MatchString(id) {
		return id
	}
	return strconv.Quote(id)
}

func (m *Manifest) lines(request requestType, trie *Node) []Read {
	var lines []Read
	var visit func(node *Node, path string, declared *schema.Type)
	visit = func(node *Node, path string, declared *schema.Type) {
		first := len(lines)
		for _, use := range node.Uses {
			wording := use.describe(declared)
			if last := len(lines) - 1; last >= first && lines[last].Use == wording {
				lines[last].Policies = mergeUses(Use{Policies: lines[last].Policies}, use).Policies
			} else {
				lines = append(lines, Read{path, wording, use.Policies})
			}
		}
		for _, child := range node.Children {
			visit(child, path+child.suffix(), typeAfter(m.schema, request, declared, child.Step))
		}
	}
	visit(trie, "", nil)
	return lines
}

// suffix is the step in Cedar's syntax.
func (s Step) suffix() string {
	quoted := func() string { return string(types.String(s.Name).MarshalCedar()) }
	switch {
	case s.Kind == Attribute && identifier.MatchString(s.Name):
		return "." + s.Name
	case s.Kind == Attribute:
		return "[" + quoted() + "]"
	case s.Kind == Tag:
		return ".getTag(" + quoted() + ")"
	case s.Kind == ComputedTag:
		return ".getTag(" + s.Name + ")"
	}
	return s.Name
}

func (u Use) describe(declared *schema.Type) string {
	switch {
	case u.Kind == Exists:
		return "exists"
	case u.Kind == Whole && declared.Is(schema.Set):
		return "every member"
	case u.Kind == Whole && declared.Is(schema.Record):
		return "every field"
	case u.Kind == IsEmpty:
		return "is empty"
	case u.Kind == Contains:
		return "contains " + u.Operand
	case u.Kind == ContainsMembers:
		return "contains members of " + u.Operand
	case u.Kind == In:
		return "in " + u.Operand
	case u.Kind == InLinked:
		return "in a linked " + u.Operand
	}
	return "value"
}
