// Package lex cuts Cedar text, policy or schema, into tokens. It refuses nothing: cedar-go's parsers do that.
// Start with Tokens.
package lex

import (
	"bytes"
	"errors"
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Kind is the kind of a token.
type Kind uint8

// The kinds.
const (
	Word   Kind = iota // an identifier, a keyword or a number
	String             // with its quotes
	Slot               // a question mark and the word after it
	Symbol
	BlockComment // not Cedar, but cedar-go would skip it
	OpenString   // lacks its closing quote; runs to the end of the line
)

// Token is a range of bytes in the text.
type Token struct {
	Kind       Kind
	Start, End int
}

// In returns the token's text.
func (t Token) In(text []byte) []byte { return text[t.Start:t.End] }

// Tokens lists the tokens, leaving out white space and line comments.
func Tokens(text []byte) iter.Seq[Token] {
	return func(yield func(Token) bool) {
		for at := SkipSpace(text, 0); at < len(text); {
			kind, length := scan(text[at:])
			if !yield(Token{kind, at, at + length}) {
				return
			}
			at = SkipSpace(text, at+length)
		}
	}
}

// IsJSON reports whether the text starts with { or [, which no policy or schema in Cedar's syntax does.
func IsJSON(text []byte) bool {
	at := SkipSpace(text, 0)
	return at < len(text) && (text[at] == '{' || text[at] == '[')
}

// AppendGap appends what lies between two tokens, reduced to its line breaks and a plain space.
func AppendGap(dst, gap []byte) []byte {
	if len(gap) == 0 {
		return dst
	}
	for range bytes.Count(gap, []byte("\n")) {
		dst = append(dst, '\n')
	}
	return append(dst, ' ')
}

var rawCharacters = strings.NewReplacer("\n", `\n`, "\x00", `\0`)

// EscapeString escapes the line breaks and NULs of a string token, which Rust Cedar takes as they are and cedar-go does not.
// The line breaks follow the result, so that later tokens keep their lines.
func EscapeString(quoted []byte) ([]byte, error) {
	if !bytes.ContainsAny(quoted, "\n\x00") {
		return quoted, nil
	}
	switch escapes := bytes.ReplaceAll(quoted, []byte(`\\`), nil); {
	case bytes.Contains(escapes, []byte("\\\n")):
		return nil, errors.New("a backslash cannot end a line of a string")
	case bytes.Contains(escapes, []byte("\\\x00")):
		return nil, errors.New("a backslash cannot stand before a NUL character")
	}
	return []byte(rawCharacters.Replace(string(quoted)) + strings.Repeat("\n", bytes.Count(quoted, []byte("\n")))), nil
}

// SkipSpace returns the offset of the first token from the given offset on, or the length of the text.
func SkipSpace(text []byte, at int) int {
	for at < len(text) {
		switch c := text[at]; {
		case c == ' ' || c >= '\t' && c <= '\r':
			at++
		case c == '/' && at+1 < len(text) && text[at+1] == '/':
			at += lineLength(text[at:])
		case c < utf8.RuneSelf:
			return at
		default:
			r, size := utf8.DecodeRune(text[at:])
			if !unicode.IsSpace(r) {
				return at
			}
			at += size
		}
	}
	return at
}

func scan(rest []byte) (Kind, int) {
	switch c := rest[0]; {
	case inWord(c):
		return Word, wordLength(rest)
	case c == '"':
		return scanString(rest)
	case c == '?':
		return Slot, 1 + wordLength(rest[1:])
	case len(rest) > 1 && (c == ':' || c == '=') && rest[1] == c:
		return Symbol, 2
	case len(rest) > 1 && c == '/' && rest[1] == '*':
		if end := bytes.Index(rest[2:], []byte("*/")); end >= 0 {
			return BlockComment, end + len("/**/")
		}
		return BlockComment, len(rest)
	}
	_, size := utf8.DecodeRune(rest)
	return Symbol, size
}

// scanString lets a string span lines, as Cedar does. But if a word directly follows the quote that would end such a string,
// that quote is taken to open the next string, and this one to be unclosed. Otherwise one missing quote would make
// all later strings look like code, and all later code like strings.
func scanString(rest []byte) (Kind, int) {
	for at := 1; at < len(rest); at++ {
		if rest[at] == '\\' {
			at++
		} else if rest[at] == '"' {
			if at+1 < len(rest) && inWord(rest[at+1]) && lineLength(rest[:at]) < at {
				break
			}
			return String, at + 1
		}
	}
	return OpenString, lineLength(rest)
}

func lineLength(rest []byte) int {
	if end := bytes.IndexByte(rest, '\n'); end >= 0 {
		return end
	}
	return len(rest)
}

func wordLength(rest []byte) int {
	for at, c := range rest {
		if !inWord(c) {
			return at
		}
	}
	return len(rest)
}

func inWord(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || c == '_'
}
