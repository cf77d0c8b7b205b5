package analysis

import "github.com/shingle-authz/shingle/internal/cedar/schema"

// Change is how the reads of one request type differ between two manifests.
type Change struct {
	Request                   schema.RequestType
	Added, Removed            []Line
	RoundsBefore, RoundsAfter int
}

// Compare lists the request types whose paths, uses or rounds differ. Which policies need a path is no difference.
// A request type that a manifest lacks reads nothing there, and before may be nil.
func Compare(before, after *Manifest) []Change {
	requests := requestTypes(after.schema)
	if before != nil {
		for _, request := range requestTypes(before.schema) {
			if !after.has(request.key()) {
				requests = append(requests, request)
			}
		}
	}
	var changes []Change
	for _, request := range requests {
		change := Change{Request: request.key()}
		var was, is []Line
		was, change.RoundsBefore = before.summary(change.Request)
		is, change.RoundsAfter = after.summary(change.Request)
		change.Added, change.Removed = without(is, was), without(was, is)
		if len(change.Added)+len(change.Removed) > 0 || change.RoundsBefore != change.RoundsAfter {
			changes = append(changes, change)
		}
	}
	return changes
}

func (m *Manifest) summary(key schema.RequestType) (lines []Line, rounds int) {
	if m == nil || !m.has(key) {
		return nil, 0
	}
	request := requestType{key.Principal, key.Resource, m.schema.Action(key.Action)}
	trie := m.trie(request)
	return m.lines(request, trie), m.rounds(request, trie)
}

func without(lines, others []Line) []Line {
	shared := make(map[[2]string]bool, len(others))
	for _, line := range others {
		shared[[2]string{line.Path, line.Use}] = true
	}
	var only []Line
	for _, line := range lines {
		if !shared[[2]string{line.Path, line.Use}] {
			only = append(only, line)
		}
	}
	return only
}
