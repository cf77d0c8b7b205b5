package bundle

import (
	"errors"
	"slices"
	"strconv"
	"sync"

	"github.com/cedar-policy/cedar-go"
	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

const idKey = "id"

// statement is a policy or template, parsed and validated against one schema. It does not know its position,
// so a later bundle can reuse it when policies before it are added or removed.
type statement struct {
	source string // the cacheKey of its rawPolicy
	text   string // in Cedar's syntax
	id     string // from its @id annotation
	named  bool   // it has that annotation
	slots  slots
	errs   []policyError // if there are any, the fields below are not set

	parsed     *ast.Policy
	compiled   *cedar.Policy
	principal  Scope
	action     ActionScope
	resource   Scope
	body       *Body
	bodyDigest digest
	digest     digest

	// linkVerdicts holds an error or nil for each pair of types that has filled the slots.
	linkVerdicts sync.Map
}

func (s *statement) isTemplate() bool { return s.slots != slots{} }

// compile fills in the statement, or its errs. If there is no schema, it checks only the syntax.
func (s *statement) compile(p rawPolicy, declared *schema.Schema) {
	if err := s.read(p, declared); err != nil {
		f := policyError{cause: err.Error()}
		errors.As(err, &f)
		s.errs = []policyError{f}
	}
	if p.json { // The lines are those of the translated text, which the user never sees.
		for i := range s.errs {
			s.errs[i].line = 0
		}
	}
}

func (s *statement) read(p rawPolicy, declared *schema.Schema) (err error) {
	defer problem.Recover(&err)
	s.text = s.source
	if p.json {
		if err := s.translate(p); err != nil {
			return err
		}
	}
	text := []byte(s.text)
	s.id, s.named = annotatedID(text)
	if s.parsed, s.slots, err = parseText(text); err != nil || declared == nil {
		return err
	}
	s.principal, s.action, s.resource = scopeOf(s.parsed.Principal), actionScopeOf(s.parsed.Action), scopeOf(s.parsed.Resource)
	if s.errs = s.validate(text, declared); s.errs != nil {
		return nil
	}
	s.body = &Body{Condition: expr.FromCedar(conjunction(s.parsed.Conditions))}
	if s.body.Condition.Any((*expr.Expr).LosesBrackets) { // It must print correctly, because cedar-agent gets the printed policy.
		s.parsed.Conditions = []ast.ConditionType{{Condition: ast.ConditionWhen, Body: s.body.Condition.Cedar().AsIsNode()}}
	}
	s.compiled = cedar.NewPolicyFromAST((*cedarast.Policy)(s.parsed))
	s.bodyDigest = hashInput(nil).expr(s.body.Condition).sum()
	s.digest = hashInput(nil).flag(bool(s.parsed.Effect)).flag(s.slots.principal).flag(s.slots.resource).
		scope(s.principal).actionScope(s.action).scope(s.resource).annotations(s.parsed.Annotations).digest(s.bodyDigest).sum()
	return nil
}

// annotatedID returns the value of @id. It reads tokens, so that it also works on a policy with a syntax error.
func annotatedID(text []byte) (id string, found bool) {
	var before [3]string
	for token := range lex.Tokens(text) {
		word := string(token.In(text))
		if before[1] == "@" && before[2] == idKey && word != "(" {
			return "", true
		}
		if before == [3]string{"@", idKey, "("} {
			uid, err := parseUID("T", word)
			return string(uid.ID), err == nil
		}
		if isEffect(token.In(text)) && before[2] != "@" {
			break
		}
		before = [3]string{before[1], before[2], word}
	}
	return "", false
}

// idAt returns the id that the statement has at a position.
func (s *statement) idAt(position int) string {
	if s.named {
		return s.id
	}
	return "policy" + strconv.Itoa(position)
}

// policy returns the statement as a Policy with the id.
func (s *statement) policy(id string) *Policy {
	return &Policy{
		ID: id, Permit: bool(s.parsed.Effect), Principal: s.principal, Action: s.action, Resource: s.resource, Body: s.body,
		statement: s, digest: make(hashInput, 0, 128).text(id).digest(s.digest).sum(),
	}
}

func scopeOf(node ast.IsScopeNode) Scope {
	switch n := node.(type) {
	case ast.ScopeTypeEq:
		return Scope{Relation: Equal, Entity: n.Entity}
	case ast.ScopeTypeIn:
		return Scope{Relation: In, Entity: n.Entity}
	case ast.ScopeTypeIs:
		return Scope{Is: n.Type}
	case ast.ScopeTypeIsIn:
		return Scope{Is: n.Type, Relation: In, Entity: n.Entity}
	}
	return Scope{}
}

func actionScopeOf(node ast.IsScopeNode) ActionScope {
	if set, isSet := node.(ast.ScopeTypeInSet); isSet {
		return ActionScope{Relation: In, Entities: slices.Clip(set.Entities)}
	}
	if scope := scopeOf(node); scope.Relation != Any {
		return ActionScope{Relation: scope.Relation, Entities: []types.EntityUID{scope.Entity}}
	}
	return ActionScope{}
}

type scopeNode interface {
	ast.IsPrincipalScopeNode
	ast.IsResourceScopeNode
}

func (s Scope) node() scopeNode {
	switch {
	case s.Relation == Equal:
		return ast.ScopeTypeEq{Entity: s.Entity}
	case s.Relation == In && s.Is != "":
		return ast.ScopeTypeIsIn{Type: s.Is, Entity: s.Entity}
	case s.Relation == In:
		return ast.ScopeTypeIn{Entity: s.Entity}
	case s.Is != "":
		return ast.ScopeTypeIs{Type: s.Is}
	}
	return ast.ScopeTypeAll{}
}

// withScopes returns a copy of the parsed statement with other constraints on principal and resource.
func (s *statement) withScopes(principal, resource Scope) *ast.Policy {
	changed := *s.parsed
	changed.Principal, changed.Resource = principal.node(), resource.node()
	return &changed
}
