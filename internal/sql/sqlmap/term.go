package sqlmap

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Term is what a mapping may write for a column: its name, an expression over the row, or a list of those, which is a key.
// At most one of the three is set.
type Term struct {
	Column string
	Expr   string
	Parts  []Term
	Line   int
}

// IsZero reports whether nothing was written.
func (t Term) IsZero() bool { return t.Column == "" && t.Expr == "" && t.Parts == nil }

// Leaves returns the parts of a key, and otherwise the term itself.
func (t Term) Leaves() []Term {
	if t.Parts != nil || t.IsZero() {
		return t.Parts
	}
	return []Term{t}
}

// MarshalJSON leaves out the line, and writes a column as its name. Redis keys hold a hash of this form, so it must not change.
func (t Term) MarshalJSON() ([]byte, error) {
	switch {
	case t.Parts != nil:
		return json.Marshal(t.Parts)
	case t.Expr != "":
		return json.Marshal(map[string]string{"expr": t.Expr})
	}
	return json.Marshal(t.Column)
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (t *Term) UnmarshalYAML(node *yaml.Node) error {
	*t = Term{Line: node.Line}
	switch node.Kind {
	case yaml.ScalarNode:
		t.Column = node.Value
		return nil
	case yaml.SequenceNode:
		return t.decodeKey(node)
	}
	var written struct {
		Expr string `yaml:"expr"`
	}
	return decode(node, &written, nil, func() error {
		if t.Expr = written.Expr; strings.TrimSpace(t.Expr) == "" {
			return errors.New("give a column's name, a list of them, or {expr: ...}")
		}
		return nil
	})
}

func (t *Term) decodeKey(node *yaml.Node) error {
	if err := node.Decode(&t.Parts); err != nil {
		return err
	}
	// The decoder drops an item that is null.
	if len(node.Content) == 0 || len(t.Parts) != len(node.Content) || slices.ContainsFunc(t.Parts, func(part Term) bool { return part.IsZero() || part.Parts != nil }) {
		return typeError(node, errors.New("a key is a list of columns, such as [tenant, id], and none of them may be empty or a list"))
	}
	if len(t.Parts) == 1 {
		*t = t.Parts[0]
	}
	return nil
}
