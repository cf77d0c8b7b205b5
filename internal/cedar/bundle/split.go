package bundle

import (
	"bytes"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
)

// place is a line of a file.
type place struct {
	file string
	line int
}

// rawPolicy is one policy or template of a file, not yet parsed.
type rawPolicy struct {
	place
	source []byte
	json   bool
	key    *string    // its name in a JSON policy set
	known  *statement // what an earlier bundle made of it, if that has been found
}

// lines turns offsets into line numbers, in one pass over a text. Each offset must be at least the one before.
type lines struct {
	file     string
	text     []byte
	at, seen int
}

func (l *lines) place(offset int) place {
	l.seen += bytes.Count(l.text[l.at:offset], []byte("\n"))
	l.at = offset
	return place{l.file, l.seen + 1}
}

// statementCache finds the statements of an earlier bundle by their text.
type statementCache struct {
	statements []*statement
	next       int            // most texts keep their order, so this one is tried first
	positions  map[string]int // made when that first fails
}

func (r *statementCache) find(source []byte) *statement {
	if r.next >= len(r.statements) || r.statements[r.next].source != string(source) {
		if r.positions == nil {
			r.positions = make(map[string]int, len(r.statements))
			for i, s := range r.statements {
				r.positions[s.source] = i
			}
		}
		at, found := r.positions[string(source)]
		if !found {
			return nil
		}
		r.next = at
	}
	r.next++
	return r.statements[r.next-1]
}

// lookAhead bounds the search for a known policy, which keeps a file without semicolons from taking quadratic time.
const lookAhead = 8 << 10

// splitText cuts Cedar text into policies, so that each is parsed alone and an error in one hides none in another.
// A policy that the earlier bundle has is known to be valid, so its tokens are not read.
func splitText(rawPolicies []rawPolicy, file string, text []byte, earlier *statementCache) []rawPolicy {
	numbers := lines{file: file, text: text}
	for at := lex.SkipSpace(text, 0); at < len(text); {
		rest := text[at:]
		length := bytes.IndexByte(rest[:min(len(rest), lookAhead)], ';') + 1
		known := earlier.find(rest[:length])
		if known == nil {
			length = policyLength(rest)
		}
		rawPolicies = append(rawPolicies, rawPolicy{place: numbers.place(at), source: rest[:length], known: known})
		at = lex.SkipSpace(text, at+length)
	}
	return rawPolicies
}

// policyLength measures the first policy. One that lacks its semicolon ends where the next begins.
func policyLength(text []byte) int {
	var last, beforeLast lex.Token
	hasEffect := false
	for token := range lex.Tokens(text) {
		switch first := text[token.Start]; {
		case first == ';':
			return token.End
		case first == '@' && hasEffect:
			return last.End
		case first == '(' && isEffect(last.In(text)) && text[beforeLast.Start] != '@':
			if hasEffect {
				return beforeLast.End
			}
			hasEffect = true
		}
		last, beforeLast = token, last
	}
	return last.End
}

func isEffect(word []byte) bool { return string(word) == "permit" || string(word) == "forbid" }
