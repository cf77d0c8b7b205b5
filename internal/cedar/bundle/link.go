package bundle

import (
	"errors"
	"fmt"
	"sync"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go"
	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Link fills the slots of a template. Its JSON is that of the Cedar CLI's links file.
type Link struct {
	TemplateID string
	ID         string
	Principal  types.EntityUID // zero if the template has no ?principal
	Resource   types.EntityUID // zero if the template has no ?resource
}

// ErrNoLink is what Unlink wraps when the bundle has no link with the id.
var ErrNoLink = errors.New("there is no link with the id")

func (b *base) findTemplate(id string) (*statement, error) {
	if template := b.templates.get(id); template != nil {
		return template.statement, nil
	}
	hint := suggest.Hint(id, func(yield func(string) bool) {
		b.templates.all(func(template *Policy) bool { return yield(template.ID) })
	})
	return nil, fmt.Errorf("there is no template %.200q%s", id, hint)
}

// checkLink validates a link to this template.
func (s *statement) checkLink(link Link, declared *schema.Schema) error {
	if link.ID == "" || !utf8.ValidString(link.ID) {
		return errors.New("a link needs an id, in UTF-8")
	}
	if err := checkSlot(principalSlot, s.slots.principal, link.Principal, declared); err != nil {
		return err
	}
	if err := checkSlot(resourceSlot, s.slots.resource, link.Resource, declared); err != nil {
		return err
	}
	key := [2]types.EntityType{link.Principal.Type, link.Resource.Type}
	verdict, known := s.linkVerdicts.Load(key)
	if !known {
		principal, resource := s.filled(link)
		verdict = scopes{principal, s.action, resource}.checkApplies(declared)
		s.linkVerdicts.Store(key, verdict)
	}
	err, _ := verdict.(error)
	return err
}

func checkSlot(name string, exists bool, uid types.EntityUID, declared *schema.Schema) error {
	switch given := uid != (types.EntityUID{}); {
	case exists && !given:
		return fmt.Errorf("the link gives no entity for the template's `%s`", name)
	case given && !exists:
		return fmt.Errorf("the template has no `%s`", name)
	case !given:
		return nil
	case !utf8.ValidString(string(uid.ID)):
		return fmt.Errorf("`%s`: the entity's id is not UTF-8", name)
	}
	if err := declared.CheckUID(uid); err != nil {
		return fmt.Errorf("`%s`: %w", name, err)
	}
	return nil
}

func (s *statement) filled(link Link) (principal, resource Scope) {
	principal, resource = s.principal, s.resource
	if s.slots.principal {
		principal.Entity = link.Principal
	}
	if s.slots.resource {
		resource.Entity = link.Resource
	}
	return principal, resource
}

func (s *statement) instantiate(link Link) *Policy {
	p := &Policy{ID: link.ID, Permit: bool(s.parsed.Effect), Action: s.action, Body: s.body, statement: s, link: &linked{Link: link}}
	p.Principal, p.Resource = s.filled(link)
	p.digest = make(hashInput, 0, 256).text(link.ID).digest(s.digest).text(link.TemplateID).uid(link.Principal).uid(link.Resource).sum()
	return p
}

type linked struct {
	Link
	once     sync.Once
	compiled *cedar.Policy
}

func (p *Policy) compileLink() {
	p.link.compiled = cedar.NewPolicyFromAST((*cedarast.Policy)(p.statement.withScopes(p.Principal, p.Resource)))
}
