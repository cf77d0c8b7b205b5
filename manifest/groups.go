package manifest

import (
	"encoding/binary"
	"slices"
)

// bucket is the policies of one selector, in groups whose conditions ask the same questions.
//
// A request type answers no to most questions, so most groups read for it what they read for any other. The groups are
// halved again and again, and each span keeps its tries. A request type takes whole the spans that it has in common with
// others, so the work follows policies plus request types, and not their product.
type bucket struct {
	groups  [][]entry
	groupOf map[string]int // by the ids of its questions
	asked   map[question]*asking
	tries   map[spanKey]*Node
}

// asking is a question, as the groups that ask it.
type asking struct {
	id     int
	groups []int // sorted
}

// span is the groups from first to just before end.
type span struct{ first, end int }

type spanKey struct {
	span
	affirmed string // the ids of the span's questions that are answered with yes
}

func newBucket() *bucket {
	return &bucket{groupOf: map[string]int{}, asked: map[question]*asking{}, tries: map[spanKey]*Node{}}
}

func (s span) halves() (span, span) {
	middle := (s.first + s.end) / 2
	return span{s.first, middle}, span{middle, s.end}
}

func (a *asking) countIn(s span) int {
	first, _ := slices.BinarySearch(a.groups, s.first)
	end, _ := slices.BinarySearch(a.groups, s.end)
	return end - first
}

func (a *asking) appendID(key []byte) []byte { return binary.AppendVarint(key, int64(a.id)) }

func (b *bucket) add(e entry) {
	questions := bodyQuestions(e.body)
	var key []byte
	for _, q := range questions {
		if b.asked[q] == nil {
			b.asked[q] = &asking{id: len(b.asked)}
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

func (b *bucket) appendTries(tries []*Node, request requestType, affirmed []question) []*Node {
	v := bucketView{bucket: b, request: request}
	for _, q := range affirmed {
		if a := b.asked[q]; a != nil {
			v.affirmed = append(v.affirmed, a)
		}
	}
	return v.appendSpan(tries, span{0, len(b.groups)})
}

// bucketView is a bucket as one request type sees it.
type bucketView struct {
	*bucket
	request  requestType
	affirmed []*asking
}

// appendSpan divides a span around a yes that concerns few of its groups, since other request types share the rest.
func (v *bucketView) appendSpan(tries []*Node, s span) []*Node {
	concernsFew := func(a *asking) bool { count := a.countIn(s); return count > 0 && 2*count <= s.end-s.first }
	if slices.ContainsFunc(v.affirmed, concernsFew) {
		left, right := s.halves()
		return v.appendSpan(v.appendSpan(tries, left), right)
	}
	if trie := v.trie(s); len(trie.Children) > 0 {
		return append(tries, trie)
	}
	return tries
}

func (v *bucketView) trie(s span) *Node {
	var ids []byte
	for _, a := range v.affirmed {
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

func trieOf(entries []entry, request requestType) *Node {
	var top draft
	for _, e := range entries {
		for _, path := range e.scope {
			top.add(path, e.name)
		}
		for _, path := range bodyPaths(e.body, request) {
			top.add(path, e.name)
		}
	}
	return top.finish()
}
