package bundle

import (
	"errors"
	"fmt"
)

// mostEdited bounds the policies that an Edit adds and removes. Past it, Compile is the quicker way.
const mostEdited = 512

// Edit makes one bundle of another that differs in a few static policies. Other releases read its JSON.
type Edit struct {
	From  string `json:"from"` // a version
	To    string `json:"to"`   // likewise
	Parts []Part `json:"parts"`
}

// Part is the next statements of the new bundle: a run of the old one's, or else one in Cedar's syntax.
type Part struct {
	At    int    `json:"at,omitempty"`
	Count int    `json:"count,omitempty"`
	Text  string `json:"text,omitempty"`
}

var errNotAnEdit = errors.New("the bundles differ in more than a few static policies")

// EditTo returns an Edit that is known to make next of this bundle, if there is one.
func (b *Bundle) EditTo(next *Bundle) (Edit, bool) {
	if b.schema.Text() != next.schema.Text() {
		return Edit{}, false
	}
	edit := Edit{From: b.version, To: next.version, Parts: partsOf(b.statements, next.statements)}
	if len(edit.Parts) > mostEdited {
		return Edit{}, false
	}
	_, err := b.Apply(edit)
	return edit, err == nil
}

func partsOf(old, next []*statement) []Part {
	same := func(a, b *statement) bool { return a == b || a.text == b.text }
	// Only what lies between the first change and the last is searched.
	head, tail, shorter := 0, 0, min(len(old), len(next))
	for head < shorter && same(old[head], next[head]) {
		head++
	}
	for head+tail < shorter && same(old[len(old)-1-tail], next[len(next)-1-tail]) {
		tail++
	}
	positions := map[string]int{}
	for at := head; at < len(old)-tail; at++ {
		positions[old[at].text] = at
	}
	parts := appendRun(nil, 0, head)
	for _, s := range next[head : len(next)-tail] {
		if at, found := positions[s.text]; found {
			parts = appendRun(parts, at, 1)
		} else {
			parts = append(parts, Part{Text: s.text})
		}
	}
	return appendRun(parts, len(old)-tail, tail)
}

func appendRun(parts []Part, at, count int) []Part {
	if last := len(parts) - 1; last >= 0 && parts[last].Count > 0 && parts[last].At+parts[last].Count == at {
		parts[last].Count += count
	} else if count > 0 {
		parts = append(parts, Part{At: at, Count: count})
	}
	return parts
}

// Apply returns the bundle of the version edit.To, or fails. A version does not fix the order of the statements,
// so it can fail even for the version edit.From.
func (b *Bundle) Apply(edit Edit) (*Bundle, error) {
	if b.version != edit.From {
		return nil, fmt.Errorf("the edit is for version %.40q", edit.From)
	}
	e := editor{old: b, statements: make([]*statement, 0, len(b.statements)+1), kept: make([]bool, len(b.statements))}
	for _, part := range edit.Parts {
		if err := e.add(part); err != nil {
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
	arrivals   []int // the positions of the statements that are fresh or renumbered
}

func (e *editor) add(part Part) error {
	if len(e.arrivals) > mostEdited {
		return errNotAnEdit
	}
	if part.Count == 0 {
		return e.addText(part.Text)
	}
	if part.At < 0 || part.Count < 0 || part.Count > len(e.kept)-part.At {
		return errors.New("the edit keeps statements that the bundle lacks")
	}
	for at := part.At; at < part.At+part.Count; at++ {
		s := e.old.statements[at]
		if !e.kept[at] && (at == len(e.statements) || s.named) {
			e.kept[at] = true
		} else {
			e.arrivals = append(e.arrivals, len(e.statements))
		}
		e.statements = append(e.statements, s)
	}
	return nil
}

func (e *editor) addText(text string) error {
	pieces := splitText(nil, "", []byte(text), &recall{})
	if len(pieces) != 1 || len(pieces[0].source) != len(text) {
		return errors.New("a part of the edit is not one policy")
	}
	s := &statement{source: text}
	if s.compile(pieces[0], e.old.schema); s.faults != nil {
		return s.faults[0]
	}
	e.arrivals = append(e.arrivals, len(e.statements))
	e.statements, e.fresh = append(e.statements, s), append(e.fresh, s)
	return nil
}

// policies leaves templates to Compile, since a change to one is a change to all its links.
func (e *editor) policies() (table, error) {
	var departures []int
	for at, kept := range e.kept {
		if !kept {
			departures = append(departures, at)
		}
	}
	if len(departures)+len(e.arrivals) > mostEdited {
		return table{}, errNotAnEdit
	}
	policies := e.old.policies
	for _, at := range departures {
		s := e.old.statements[at]
		if s.isTemplate() {
			return table{}, errNotAnEdit
		}
		policies = policies.with(s.idAt(at), nil)
	}
	for _, at := range e.arrivals {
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
