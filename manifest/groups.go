package manifest

import (
	"encoding/binary"
	"slices"
)

// policyGroups holds the policies of one selector, in groups whose conditions ask the same questions.
//
// It lets request types share tries. Suppose that each of 1,000 policies tests for a different action. For any one action,
// 999 tests are false, and those policies read the same paths whatever the action. So the list of groups is halved again and
// again, and the trie of each span is kept. A request type reuses the tries of the spans whose tests are all false,
// and builds only the others. The work then grows with policies plus request types, and not with their product.
type policyGroups struct {
	groups  [][]indexedPolicy
	groupOf map[string]int // by the ids of its questions
	asked   map[question]*askedQuestion
	tries   map[spanKey]*Node
}

// askedQuestion lists the groups that ask one question.
type askedQuestion struct {
	id     int
	groups []int // sorted
}

// span is a range of groups, from first to just before end.
type span struct{ first, end int }

type spanKey struct {
	span
	answeredYes string // the ids of the span's questions that are answered with yes
}

func newPolicyGroups() *policyGroups {
	return &policyGroups{groupOf: map[string]int{}, asked: map[question]*askedQuestion{}, tries: map[spanKey]*Node{}}
}

func (s span) halves() (span, span) {
	middle := (s.first + s.end) / 2
	return span{s.first, middle}, span{middle, s.end}
}

func (a *askedQuestion) countIn(s span) int {
	first, _ := slices.BinarySearch(a.groups, s.first)
	end, _ := slices.BinarySearch(a.groups, s.end)
	return end - first
}

func (a *askedQuestion) appendID(key []byte) []byte { return binary.AppendVarint(key, int64(a.id)) }

func (b *policyGroups) add(e indexedPolicy) {
	questions := bodyQuestions(e.body)
	var key []byte
	for _, q := range questions {
		if b.asked[q] == nil {
			b.asked[q] = &askedQuestion{id: len(b.asked)}
		}
		key = b.asked[q].appendID(key)
	}
	group, known := b.groupOf[string(key)]
	if !known {
		group = len(b.groups)
		b.groups, b.groupOf[string(key)] = append(b.groups, nil), group
		for _, q := range questions {
			if a := b.asked[q]; len(a.groups) == 0 || a.groups[len(a.groups)-1] != group {
				a.groups = append(a.groups, group)
			}
		}
	}
	b.groups[group] = append(b.groups[group], e)
}

func (b *policyGroups) appendTries(tries []*Node, request declaredRequest, answeredYes []question) []*Node {
	v := groupsForRequest{policyGroups: b, request: request}
	for _, q := range answeredYes {
		if a := b.asked[q]; a != nil {
			v.answeredYes = append(v.answeredYes, a)
		}
	}
	return v.appendSpan(tries, span{0, len(b.groups)})
}

// groupsForRequest builds the tries of the groups for one request type.
type groupsForRequest struct {
	*policyGroups
	request     declaredRequest
	answeredYes []*askedQuestion
}

// appendSpan appends the tries of a span. If a question that is answered with yes concerns at most half of the span's
// groups, it splits the span, so that the other groups stay in tries that request types share.
func (v *groupsForRequest) appendSpan(tries []*Node, s span) []*Node {
	concernsFew := func(a *askedQuestion) bool { count := a.countIn(s); return count > 0 && 2*count <= s.end-s.first }
	if slices.ContainsFunc(v.answeredYes, concernsFew) {
		left, right := s.halves()
		return v.appendSpan(v.appendSpan(tries, left), right)
	}
	if trie := v.trie(s); len(trie.children) > 0 {
		return append(tries, trie)
	}
	return tries
}

func (v *groupsForRequest) trie(s span) *Node {
	var ids []byte
	for _, a := range v.answeredYes {
		if a.countIn(s) > 0 {
			ids = a.appendID(ids)
		}
	}
	key := spanKey{s, string(ids)}
	trie := v.tries[key]
	if trie != nil {
		return trie
	}
	if s.end-s.first > 1 {
		left, right := s.halves()
		trie = merge(v.trie(left), v.trie(right))
	} else {
		trie = trieOf(v.groups[s.first], v.request)
	}
	v.tries[key] = trie
	return trie
}

func trieOf(entries []indexedPolicy, request declaredRequest) *Node {
	var top nodeBuilder
	for _, e := range entries {
		for _, path := range e.scope {
			top.addPath(path, e.name)
		}
		for _, path := range bodyPaths(e.body, request) {
			top.addPath(path, e.name)
		}
	}
	return top.build()
}
