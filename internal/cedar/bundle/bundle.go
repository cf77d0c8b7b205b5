package bundle

import (
	"encoding/hex"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Bundle is immutable and safe for concurrent use.
type Bundle struct {
	*base
	policies table // static policies and links
	version  string
}

// base holds the fields of a Bundle that Link and Unlink do not change.
type base struct {
	schema     *schema.Schema
	templates  table
	statements []*statement // in the order that gives them their ids

	linkFiles map[digest][]placedLink // by a hash of each file, so that the next Compile need not parse it again
}

func newBundle(shared *base, policies table) *Bundle {
	input := hashInput(nil).text("shingle bundle 1").digest(shared.schema.Digest()).digest(shared.templates.digest).digest(policies.digest)
	sum := input.sum()
	return &Bundle{base: shared, policies: policies, version: hex.EncodeToString(sum[:16])}
}

// Schema returns the schema.
func (b *Bundle) Schema() *schema.Schema { return b.schema }

// Version returns a hash of the content, whatever its syntax and layout.
func (b *Bundle) Version() string { return b.version }

// Policies lists the static policies and the links, in no useful order.
func (b *Bundle) Policies() iter.Seq[*Policy] { return b.policies.all }

// Policy returns a static policy or a link, or nil.
func (b *Bundle) Policy(id string) *Policy { return b.policies.get(id) }

// Len counts the static policies and the links.
func (b *Bundle) Len() int { return b.policies.size }

// Changes lists the policies that only this bundle holds, and those that only the previous one does, which may be nil.
// A policy that changed is in both lists.
func (b *Bundle) Changes(previous *Bundle) (added, removed []*Policy) {
	if previous == nil {
		return slices.Collect(b.Policies()), nil
	}
	return b.policies.without(&previous.policies), previous.policies.without(&b.policies)
}

// Text returns the static policies and templates as one Cedar text. With Links, it compiles to the same ids and version.
func (b *Bundle) Text() string { return string(b.TextBytes()) }

// TextBytes is Text as bytes, which saves the caller a copy of a large string.
func (b *Bundle) TextBytes() []byte {
	size := 0
	for _, s := range b.statements {
		size += len(s.text) + len("\n\n")
	}
	text := make([]byte, 0, size)
	for i, s := range b.statements {
		if i > 0 {
			text = append(text, '\n')
		}
		text = append(append(text, s.text...), '\n')
	}
	return text
}

// Written is a static policy or a template, as text.
type Written struct {
	ID       string
	Template bool
	Text     string
}

// Written lists the static policies and templates, in the order of Text.
func (b *Bundle) Written() iter.Seq[Written] {
	return func(yield func(Written) bool) {
		for position, s := range b.statements {
			if !yield(Written{s.idAt(position), s.isTemplate(), s.text}) {
				return
			}
		}
	}
}

// Links lists the links, sorted by id.
func (b *Bundle) Links() []Link {
	var links []Link
	for p := range b.Policies() {
		if p.link != nil {
			links = append(links, p.link.Link)
		}
	}
	slices.SortFunc(links, func(a, b Link) int { return strings.Compare(a.ID, b.ID) })
	return links
}

// Link returns a bundle that also holds the link. If it already holds that very link, it returns itself.
func (b *Bundle) Link(link Link) (*Bundle, error) {
	existing := b.Policy(link.ID)
	if existing != nil && existing.link != nil && existing.link.Link == link {
		return b, nil
	}
	if existing != nil || b.templates.get(link.ID) != nil {
		return nil, problem.List{{Policy: link.ID, Cause: "this id is already in use"}}
	}
	template, err := b.findTemplate(link.TemplateID)
	if err == nil {
		err = template.checkLink(link, b.schema)
	}
	if err != nil {
		return nil, problem.List{{Policy: link.ID, Cause: err.Error()}}
	}
	return newBundle(b.base, b.policies.with(link.ID, template.instantiate(link))), nil
}

// Unlink returns a bundle without the link.
func (b *Bundle) Unlink(id string) (*Bundle, error) {
	if p := b.Policy(id); p == nil || p.link == nil {
		return nil, fmt.Errorf("%w %.200q", ErrNoLink, id)
	}
	return newBundle(b.base, b.policies.with(id, nil)), nil
}
