// Package jsontree reads strict JSON into a small tree that keeps numbers as text and knows its offsets.
// Cedar's JSON needs a tree, because what an object means depends on all its keys and on the schema. Start with Parse.
package jsontree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/shingle-authz/shingle/internal/text/suggest"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// MaxDepth is the deepest nesting of arrays and objects that Parse accepts.
const MaxDepth = 64

// ErrTooDeep reports nesting past the limit.
var ErrTooDeep = errors.New("JSON is nested too deeply")

// Kind is the kind of a JSON value, worded for error messages.
type Kind string

// The kinds of JSON values.
const (
	Null   Kind = "null"
	Bool   Kind = "a boolean"
	Number Kind = "a number"
	String Kind = "a string"
	Array  Kind = "an array"
	Object Kind = "an object"
)

// Node is one JSON value.
type Node struct {
	Kind  Kind
	Key   string // its name, in an object
	Text  string // a string's content, or the literal of a number or boolean
	Items []Node // an array's elements or an object's members
	End   int    // the offset just past its first token
}

// Get returns an object's member, or nil.
func (n *Node) Get(key string) *Node {
	if n == nil || n.Kind != Object {
		return nil
	}
	for i := range n.Items {
		if n.Items[i].Key == key {
			return &n.Items[i]
		}
	}
	return nil
}

// Is reports whether the node is there and of the given kind.
func (n *Node) Is(kind Kind) bool { return n != nil && n.Kind == kind }

// Given reports whether the node is there and not null.
func (n *Node) Given() bool { return n != nil && n.Kind != Null }

// Only checks that the node is an object with no keys but the given ones.
func (n *Node) Only(keys ...string) error {
	if n.Kind != Object {
		return fmt.Errorf("expected an object, got %s", n.Kind)
	}
	for i := range n.Items {
		if key := n.Items[i].Key; !slices.Contains(keys, key) {
			return fmt.Errorf("unknown key %.100q%s", key, suggest.Hint(key, slices.Values(keys)))
		}
	}
	return nil
}

type parser struct {
	decoder jsontext.Decoder
	input   bytes.Buffer
	// open holds the items of the unfinished containers, so that each gets one exact allocation.
	open []Node
}

var parsers = sync.Pool{New: func() any { return new(parser) }}

// Parse reads one JSON value. Repeated keys, invalid UTF-8 and trailing text are errors that name the line.
func Parse(data []byte) (*Node, error) { return ParseDepth(data, MaxDepth) }

// ParseDepth is Parse with another limit on nesting.
func ParseDepth(data []byte, depth int) (*Node, error) {
	p, _ := parsers.Get().(*parser)
	p.input = *bytes.NewBuffer(data)
	p.decoder.Reset(&p.input)
	root, err := p.value(depth)
	if err == nil {
		if _, end := p.decoder.ReadToken(); !errors.Is(end, io.EOF) {
			err = errors.New("invalid JSON: text follows the first value")
		}
	}
	if err != nil {
		return nil, p.locate(data, depth, err)
	}
	if len(data) < 1<<16 {
		parsers.Put(p)
	}
	return &root, nil
}

var trailingComma = regexp.MustCompile(`^,\s*[\]}]`)

// locate rewords a parser's error, and adds its line.
func (p *parser) locate(data []byte, depth int, err error) error {
	offset := p.decoder.InputOffset()
	var syntax *jsontext.SyntacticError
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("expected JSON, got nothing")
	case errors.Is(err, ErrTooDeep):
		err = fmt.Errorf("%w: the limit is %d levels", err, depth)
	case errors.As(err, &syntax):
		offset, err = syntax.ByteOffset, fmt.Errorf("invalid JSON: %w", syntax.Err)
		if errors.Is(err, jsontext.ErrDuplicateName) {
			err = fmt.Errorf("%w %.100q", err, syntax.JSONPointer.LastToken())
		} else if trailingComma.Match(data[min(int(offset), len(data)):]) {
			err = errors.New("invalid JSON: a comma may not come last in an object or array")
		}
	}
	return fmt.Errorf("line %d: %w", textfile.Line(data, int(offset)), err)
}

func (p *parser) value(depth int) (Node, error) {
	token, err := p.decoder.ReadToken()
	if err != nil {
		return Node{}, err
	}
	node := Node{End: int(p.decoder.InputOffset())}
	switch token.Kind() {
	case 'n':
		node.Kind = Null
	case 't', 'f':
		node.Kind, node.Text = Bool, token.String()
	case '0':
		node.Kind, node.Text = Number, token.String()
	case '"':
		node.Kind, node.Text = String, token.String()
	case '[':
		node.Kind = Array
		node.Items, err = p.items(']', depth)
	default:
		node.Kind = Object
		node.Items, err = p.items('}', depth)
	}
	return node, err
}

func (p *parser) items(closer jsontext.Kind, depth int) ([]Node, error) {
	if depth == 0 {
		return nil, ErrTooDeep
	}
	first := len(p.open)
	for p.decoder.PeekKind() != closer {
		var key string
		if closer == '}' {
			token, err := p.decoder.ReadToken()
			if err != nil {
				return nil, err
			}
			key = token.String()
		}
		item, err := p.value(depth - 1)
		if err != nil {
			return nil, err
		}
		item.Key = key
		p.open = append(p.open, item)
	}
	items := slices.Clone(p.open[first:])
	p.open = slices.Delete(p.open, first, len(p.open))
	_, err := p.decoder.ReadToken()
	return items, err
}
