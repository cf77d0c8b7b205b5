package manifest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/analysis"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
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
	changes := Changes{}
	for _, c := range analysis.Compare(before.inner(), after.inner()) {
		changes = append(changes, Change{
			Principal: c.Request.Principal, Action: c.Request.Action, Resource: c.Request.Resource,
			Added: reads(c.Added), Removed: reads(c.Removed), RoundsBefore: c.RoundsBefore, RoundsAfter: c.RoundsAfter,
		})
	}
	return changes
}

func reads(lines []analysis.Line) []Read {
	converted := make([]Read, len(lines))
	for i, line := range lines {
		converted[i] = Read{Path: line.Path, Use: line.Use, Policies: slices.Clone(line.Policies)}
	}
	return converted
}

// String words the changes for a code review.
func (changes Changes) String() string {
	if len(changes) == 0 {
		return "No request type reads anything more or less.\n"
	}
	var text strings.Builder
	for _, c := range changes {
		title := analysis.Title(schema.RequestType{Principal: c.Principal, Action: c.Action, Resource: c.Resource})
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
	return "still " + analysis.Count(c.RoundsAfter, "round")
}

func writeReads(text *strings.Builder, verb string, reads []Read) {
	for _, read := range reads {
		names := make([]string, len(read.Policies))
		for i, id := range read.Policies {
			names[i] = analysis.PolicyName(id)
		}
		fmt.Fprintf(text, "  %s `%s` (%s) for %s\n", verb, read.Path, read.Use, strings.Join(names, ", "))
	}
}
