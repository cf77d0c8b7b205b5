package policy

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// Bundle is a schema with policies, templates and links that pass Cedar's strict validation against it.
// It is immutable and safe for concurrent use.
type Bundle bundle.Bundle

// Link fills the slots of a template, which makes a policy.
type Link struct {
	TemplateID string
	ID         string
	Principal  types.EntityUID // zero if the template has no ?principal
	Resource   types.EntityUID // zero if the template has no ?resource
}

// Policy is a static policy or a template.
type Policy struct {
	ID       string
	Template bool   // it has slots, and applies only through its links
	Text     string // in Cedar's syntax, even if it was given as JSON
}

// Load reads a bundle from files. The policies are a file or a folder; the path of the links may be empty.
// If the files can be read but are not valid, the error is an [*Error].
func Load(schemaPath, policiesPath, linksPath string) (*Bundle, error) {
	sources, err := bundle.Read(schemaPath, policiesPath, linksPath)
	if err != nil {
		return nil, err
	}
	return wrap(bundle.Compile(sources, nil))
}

// Parse reads a bundle from what those files would hold. The links may be nil. The error is an [*Error].
func Parse(schema, policies, links []byte) (*Bundle, error) {
	return wrap(bundle.Compile(bundle.Inputs{
		Schema:   bundle.File{Name: "schema", Data: schema},
		Policies: []bundle.File{{Name: "policies", Data: policies}},
		Links:    []bundle.File{{Name: "links", Data: links}},
	}, nil))
}

func wrap(b *bundle.Bundle, err error) (*Bundle, error) { return (*Bundle)(b), publicError(err) }

func (b *Bundle) inner() *bundle.Bundle { return (*bundle.Bundle)(b) }

// Version returns a hash of the content. Syntax, layout, comments and the order of links do not alter it.
func (b *Bundle) Version() string { return b.inner().Version() }

// Schema returns the bundle's schema.
func (b *Bundle) Schema() *Schema { return (*Schema)(b.inner().Schema()) }

// Policies lists the static policies and the templates, in the order in which they were given.
func (b *Bundle) Policies() []Policy {
	var policies []Policy
	for written := range b.inner().Written() {
		policies = append(policies, Policy(written))
	}
	return policies
}

// Links lists the links, sorted by id.
func (b *Bundle) Links() []Link {
	var links []Link
	for _, link := range b.inner().Links() {
		links = append(links, Link(link))
	}
	return links
}

// Link returns a bundle that also holds the link. Adding a link that is already there changes nothing.
func (b *Bundle) Link(link Link) (*Bundle, error) { return wrap(b.inner().Link(bundle.Link(link))) }

// Unlink returns a bundle without the link. It is an error if there is no link with the id.
func (b *Bundle) Unlink(id string) (*Bundle, error) { return wrap(b.inner().Unlink(id)) }
