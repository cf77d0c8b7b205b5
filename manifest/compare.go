package manifest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
)

// Changes is how two manifests differ.
type Changes []Change

// Change is how the reads of one request type differ.
type Change struct {
	Principal types.EntityType `json:"principal"`
	Action    types.EntityUID  `json:"action"`
	Resource  types.EntityType `json:"resource"`
	Added     []Read           `json:"added"`
	Removed   []Read           `json:"removed"`
	// The most rounds of loading that attribute paths take.
	RoundsBefore int `json:"rounds_before"`
	RoundsAfter  int `json:"rounds_after"`
}

// MarshalJSON writes the action as {"type","id"}, like every other uid in Shingle's output.
func (c Change) MarshalJSON() ([]byte, error) {
	type fields Change
	return json.Marshal(struct {
		Action types.ImplicitlyMarshaledEntityUID `json:"action"`
		fields
	}{types.ImplicitlyMarshaledEntityUID(c.Action), fields(c)})
}

// Read is one line of a manifest's text form.
type Read struct {
	Path     string   `json:"path"`
	Use      string   `json:"use"`
	Policies []string `json:"policies"`
}

// Compare lists the request types that read something else, or take another number of rounds, under after.
// A path that is only needed by other policies than before is no change. A nil before reads nothing.
func Compare(before, after *Manifest) Changes {
	requests := declaredRequests(after.schema)
	if before != nil {
		for _, request := range declaredRequests(before.schema) {
			if !after.has(request.key()) {
				requests = append(requests, request)
			}
		}
	}
	changes := Changes{}
	for _, request := range requests {
		change := Change{Principal: request.principal, Action: request.action.UID, Resource: request.resource}
		var was, is []Read
		was, change.RoundsBefore = before.summary(request.key())
		is, change.RoundsAfter = after.summary(request.key())
		change.Added, change.Removed = without(is, was), without(was, is)
		if len(change.Added)+len(change.Removed) > 0 || change.RoundsBefore != change.RoundsAfter {
			changes = append(changes, change)
		}
	}
	return changes
}

func (m *Manifest) summary(key RequestType) (lines []Read, rounds int) {
	if m == nil || !m.has(key) {
		return nil, 0
	}
	request := declaredRequest{key.Principal, key.Resource, m.schema.Action(key.Action)}
	trie := m.trie(request)
	return m.lines(request, trie), m.rounds(request, trie)
}

func without(lines, others []Read) []Read {
	shared := make(map[[2]string]bool, len(others))
	for _, line := range others {
		shared[[2]string{line.Path, line.Use}] = true
	}
	only := []Read{}
	for _, line := range lines {
		if !shared[[2]string{line.Path, line.Use}] {
			line.Policies = slices.Clone(line.Policies)
			only = append(only, line)
		}
	}
	return only
}

// String describes the changes for a code review.
func (changes Changes) String() string {
	if len(changes) == 0 {
		return "No request type reads anything more or less.\n"
	}
	var text strings.Builder
	for _, c := range changes {
		title := titleOf(RequestType{Principal: c.Principal, Action: c.Action, Resource: c.Resource})
		fmt.Fprintf(&text, "%s: %s\n", title, c.rounds())
		writeReads(&text, "+ now reads", c.Added)
		writeReads(&text, "- no longer reads", c.Removed)
	}
	return text.String()
}

func (c Change) rounds() string {
	counts := fmt.Sprintf(" (%d -> %d)", c.RoundsBefore, c.RoundsAfter)
	switch more := c.RoundsAfter - c.RoundsBefore; {
	case more == 1:
		return "one more round" + counts
	case more == -1:
		return "one round fewer" + counts
	case more > 0:
		return fmt.Sprintf("%d more rounds%s", more, counts)
	case more < 0:
		return fmt.Sprintf("%d rounds fewer%s", -more, counts)
	}
	return "still " + countOf(c.RoundsAfter, "round")
}

func writeReads(text *strings.Builder, verb string, reads []Read) {
	for _, read := range reads {
		names := make([]string, len(read.Policies))
		for i, id := range read.Policies {
			names[i] = quoteID(id)
		}
		fmt.Fprintf(text, "  %s `%s` (%s) for %s\n", verb, read.Path, read.Use, strings.Join(names, ", "))
	}
}
