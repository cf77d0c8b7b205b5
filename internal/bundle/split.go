package bundle

import (
	"bytes"

	"github.com/shingle-authz/shingle/internal/lex"
)

type place struct {
	file string
	line int
}

// piece is one policy or template of a file, not yet parsed.
type piece struct {
	place
	source []byte
	json   bool
	key    *string // its name in a JSON policy set
}

// lines numbers the lines of a text, in one pass, for offsets that never go back.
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

// splitText cuts Cedar text into policies, so that each is parsed apart and one's error hides no other's.
// A policy that lacks its semicolon ends where the next begins.
func splitText(file string, text []byte) []piece {
	var pieces []piece
	numbers := lines{file: file, text: text}
	start, hasEffect := -1, false
	var last, beforeLast lex.Token
	cut := func(end int) {
		pieces = append(pieces, piece{place: numbers.place(start), source: text[start:end]})
		start, hasEffect = -1, false
	}
	for token := range lex.Tokens(text) {
		first := text[token.Start]
		if first == '@' && hasEffect {
			cut(last.End)
		}
		if first == '(' && start >= 0 && isEffect(last.In(text)) && text[beforeLast.Start] != '@' {
			if hasEffect {
				cut(beforeLast.End)
				start = last.Start
			}
			hasEffect = true
		}
		if start < 0 {
			start = token.Start
		}
		if first == ';' {
			cut(token.End)
		}
		last, beforeLast = token, last
	}
	if start >= 0 {
		cut(last.End)
	}
	return pieces
}

func isEffect(word []byte) bool { return string(word) == "permit" || string(word) == "forbid" }
