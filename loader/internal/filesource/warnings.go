package filesource

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const maxWarnings = 100

// warnings gathers what Rust Cedar would refuse in a file that can be read, and its near misses.
// A mistake that many entities of a type share is reported once, so that it cannot crowd out the others.
type warnings struct {
	texts   []string
	repeats []int
	index   map[sameMistake]int
}

type sameMistake struct {
	name        types.EntityType
	section     facts.Section
	path, cause string
}

func findWarnings(s *schema.Schema, entries []entry, byUID map[types.EntityUID]*facts.Entity) []string {
	w := warnings{index: map[sameMistake]int{}}
	inCycle := findCycles(entries, byUID)
	for _, e := range entries {
		faults := e.Faults
		if schema.IsActionType(e.UID.Type) {
			faults = checkAction(s, e.Entity, byUID)
		} else if err := s.CheckUID(e.UID); err != nil {
			faults = []facts.Fault{{Cause: err.Error()}}
		}
		for _, fault := range faults {
			w.add(e, fault)
		}
		if inCycle[e.UID] {
			w.add(e, facts.Fault{Section: facts.InParents, Cause: "it is its own ancestor, which Rust Cedar refuses"})
		}
		w.checkRustSyntax(e, s.Entity(e.UID.Type))
	}
	return w.list()
}

// checkRustSyntax warns of syntax that Shingle reads and Rust Cedar does not.
func (w *warnings) checkRustSyntax(e entry, declared *schema.Entity) {
	isText := func(uid jsontree.Node) bool { return uid.Is(jsontree.String) }
	if isText(*e.node.Get("uid")) || slices.ContainsFunc(e.node.Get("parents").Items, isText) {
		w.add(e, facts.Fault{Cause: `a uid is written as a string, which Rust Cedar refuses; write {"type": ..., "id": ...}`})
	}
	if declared == nil {
		return
	}
	signedTag := func(tag jsontree.Node) bool { return hasSignedYear(&tag, declared.Tags) }
	if tags := e.node.Get("tags"); hasSignedYear(e.node.Get("attrs"), declared.Attrs) || tags != nil && slices.ContainsFunc(tags.Items, signedTag) {
		w.add(e, facts.Fault{Cause: "the year of a datetime has a sign, which Rust Cedar refuses"})
	}
}

func (w *warnings) add(e entry, fault facts.Fault) {
	key := sameMistake{e.UID.Type, fault.Section, schema.JoinPath(fault.Path), fault.Cause}
	if at, reported := w.index[key]; reported {
		w.repeats[at]++
		return
	}
	w.index[key] = len(w.texts)
	w.texts, w.repeats = append(w.texts, e.place.String()+": "+fault.Describe(e.UID)), append(w.repeats, 0)
}

func (w *warnings) list() []string {
	texts := slices.Clone(w.texts[:min(len(w.texts), maxWarnings)])
	for i := range texts {
		if w.repeats[i] > 0 {
			texts[i] += fmt.Sprintf(" (and %d more like it)", w.repeats[i])
		}
	}
	if left := len(w.texts) - len(texts); left > 0 {
		texts = append(texts, fmt.Sprintf("%d more warnings are not shown", left))
	}
	return texts
}

// hasSignedYear reports whether a value, whose type may be nil, holds a datetime such as "+000010000-01-01".
func hasSignedYear(node *jsontree.Node, t *schema.Type) bool {
	if t.Is(schema.Datetime) && strings.IndexAny(node.Text, "+-") == 0 {
		_, err := types.ParseDatetime(node.Text) // It may instead be the duration of an offset.
		return err == nil
	}
	return slices.ContainsFunc(node.Items, func(item jsontree.Node) bool {
		if t.Is(schema.Datetime) {
			return hasSignedYear(&item, t)
		}
		return hasSignedYear(&item, cmp.Or(t.Element(), t.Field(types.String(item.Key))))
	})
}
