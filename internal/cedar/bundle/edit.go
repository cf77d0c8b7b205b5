package bundle

import (
	"errors"
	"fmt"
)

// maxEdited is the most policies that an Edit may add and remove. For more, Compile is quicker.
const maxEdited = 512

// Edit turns one bundle into another that differs in a few static policies. Its JSON is a stored format.
type Edit struct {
	From     string    `json:"from"` // a version
	To       string    `json:"to"`   // likewise
	Segments []Segment `json:"parts"`
}

// Segment gives the next statements of the new bundle. It is either Count statements of the old bundle, from position At,
// or the Text of one new statement.
type Segment struct {
	At    int    `json:"at,omitempty"`
	Count int    `json:"count,omitempty"`
	Text  string `json:"text,omitempty"`
}

var errNotAnEdit = errors.New("the bundles differ in more than a few static policies")

// EditTo returns an Edit that turns this bundle into next, and has been tried. It returns false if they differ too much.
func (b *Bundle) EditTo(next *Bundle) (Edit, bool) {
	if b.schema.Text() != next.schema.Text() {
		return Edit{}, false
	}
	edit := Edit{From: b.version, To: next.version, Segments: segmentsOf(b.statements, next.statements)}
	if len(edit.Segments) > maxEdited {
		return Edit{}, false
	}
	_, err := b.Apply(edit)
	return edit, err == nil
}

func segmentsOf(old, next []*statement) []Segment {
	same := func(a, b *statement) bool { return a == b || a.text == b.text }
	// Only what lies between the first change and the last is searched.
	prefix, suffix, shorter := 0, 0, min(len(old), len(next))
	for prefix < shorter && same(old[prefix], next[prefix]) {
		prefix++
	}
	for prefix+suffix < shorter && same(old[len(old)-1-suffix], next[len(next)-1-suffix]) {
		suffix++
	}
	positions := map[string]int{}
	for at := prefix; at < len(old)-suffix; at++ {
		positions[old[at].text] = at
	}
	segments := appendRun(nil, 0, prefix)
	for _, s := range next[prefix : len(next)-suffix] {
		if at, found := positions[s.text]; found {
			segments = appendRun(segments, at, 1)
		} else {
			segments = append(segments, Segment{Text: s.text})
		}
	}
	return appendRun(segments, len(old)-suffix, suffix)
}

func appendRun(segments []Segment, at, count int) []Segment {
	if last := len(segments) - 1; last >= 0 && segments[last].Count > 0 && segments[last].At+segments[last].Count == at {
		segments[last].Count += count
	} else if count > 0 {
		segments = append(segments, Segment{At: at, Count: count})
	}
	return segments
}

// Apply returns the bundle of the version edit.To, or fails. It can fail even on a bundle of the version edit.From,
// because two bundles of one version may hold their statements in different orders.
func (b *Bundle) Apply(edit Edit) (*Bundle, error) {
	if b.version != edit.From {
		return nil, fmt.Errorf("the edit is for version %.40q", edit.From)
	}
	e := editor{old: b, statements: make([]*statement, 0, len(b.statements)+1), kept: make([]bool, len(b.statements))}
	for _, segment := range edit.Segments {
		if err := e.add(segment); err != nil {
			return nil, err
		}
	}
	shareBodies(e.fresh, b.statements)
	policies, err := e.policies()
	if err != nil {
		return nil, err
	}
	shared := *b.base
	shared.statements = e.statements
	next := newBundle(&shared, policies)
	if next.version != edit.To {
		return nil, fmt.Errorf("the edit gives version %s, not %.40q", next.version, edit.To)
	}
	return next, nil
}

type editor struct {
	old        *Bundle
	kept       []bool // for each old statement, whether it stays under its id
	statements []*statement
	fresh      []*statement
	added      []int // the positions of the statements that are fresh or renumbered
}

func (e *editor) add(segment Segment) error {
	if len(e.added) > maxEdited {
		return errNotAnEdit
	}
	if segment.Count == 0 {
		return e.addText(segment.Text)
	}
	if segment.At < 0 || segment.Count < 0 || segment.Count > len(e.kept)-segment.At {
		return errors.New("the edit keeps statements that the bundle lacks")
	}
	for at := segment.At; at < segment.At+segment.Count; at++ {
		s := e.old.statements[at]
		if !e.kept[at] && (at == len(e.statements) || s.named) {
			e.kept[at] = true
		} else {
			e.added = append(e.added, len(e.statements))
		}
		e.statements = append(e.statements, s)
	}
	return nil
}

func (e *editor) addText(text string) error {
	rawPolicies := splitText(nil, "", []byte(text), &statementCache{})
	if len(rawPolicies) != 1 || len(rawPolicies[0].source) != len(text) {
		return errors.New("a part of the edit is not one policy")
	}
	s := &statement{source: text}
	if s.compile(rawPolicies[0], e.old.schema); s.errs != nil {
		return s.errs[0]
	}
	e.added = append(e.added, len(e.statements))
	e.statements, e.fresh = append(e.statements, s), append(e.fresh, s)
	return nil
}

// policies returns the new table of policies. It refuses a change to a template, because that changes all its links too.
func (e *editor) policies() (table, error) {
	var removed []int
	for at, kept := range e.kept {
		if !kept {
			removed = append(removed, at)
		}
	}
	if len(removed)+len(e.added) > maxEdited {
		return table{}, errNotAnEdit
	}
	policies := e.old.policies
	for _, at := range removed {
		s := e.old.statements[at]
		if s.isTemplate() {
			return table{}, errNotAnEdit
		}
		policies = policies.with(s.idAt(at), nil)
	}
	for _, at := range e.added {
		s := e.statements[at]
		id := s.idAt(at)
		if s.isTemplate() {
			return table{}, errNotAnEdit
		}
		if id == "" || policies.get(id) != nil || e.old.templates.get(id) != nil {
			return table{}, fmt.Errorf("the id %.200q is empty or already in use", id)
		}
		policies = policies.with(id, reuse(e.old.Policy(id), s, id))
	}
	return policies, nil
}
