package policytest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func splitJSON(text []byte) ([]document, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, nil
	}
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		_, withLine := jsontree.Parse(text)
		return nil, cmp.Or(withLine, err)
	}
	s := jsonSplitter{decoder: json.NewDecoder(bytes.NewReader(text)), text: text, line: 1}
	var d document
	var err error
	switch s.token() {
	case json.Delim('['):
		d.cases = s.items()
	case json.Delim('{'):
		d, err = s.object()
	default:
		err = errNoDocument
	}
	return []document{d}, err
}

// jsonSplitter walks the outer levels of a text that is valid JSON, so its decoder cannot fail.
type jsonSplitter struct {
	decoder      *json.Decoder
	text         []byte
	offset, line int // how far the lines are counted
}

func (s *jsonSplitter) token() json.Token {
	token, _ := s.decoder.Token()
	return token
}

func (s *jsonSplitter) lineAt(offset int) int {
	s.line += bytes.Count(s.text[s.offset:offset], []byte("\n"))
	s.offset = offset
	return s.line
}

func (s *jsonSplitter) object() (d document, err error) {
	var keys []string
	for s.decoder.More() {
		key, _ := s.token().(string)
		line := s.lineAt(int(s.decoder.InputOffset()))
		switch err := checkDocumentKey(key, line, keys); {
		case err != nil:
			return d, err
		case key == "entities":
			d.entities = new(s.value())
		case s.token() == json.Delim('['):
			d.cases = s.items()
		default:
			return d, fmt.Errorf("line %d: `cases` must be a list", line)
		}
		keys = append(keys, key)
	}
	return d, nil
}

// items reads the rest of an array.
func (s *jsonSplitter) items() []fragment {
	var items []fragment
	for s.decoder.More() {
		items = append(items, s.value())
	}
	s.token()
	return items
}

func (s *jsonSplitter) value() fragment {
	var raw json.RawMessage
	_ = s.decoder.Decode(&raw)
	f := fragment{line: s.lineAt(int(s.decoder.InputOffset()) - len(raw))}
	if f.node, f.err = jsontree.Parse(raw); f.err != nil {
		// With blank lines before it, the error names the line in the file.
		_, f.err = jsontree.Parse(append(bytes.Repeat([]byte("\n"), f.line-1), raw...))
	}
	return f
}
