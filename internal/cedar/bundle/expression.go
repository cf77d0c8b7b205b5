package bundle

import (
	"errors"
	"fmt"

	cedarast "github.com/cedar-policy/cedar-go/ast"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
)

// ParseExpression reads one Cedar expression, within the limits that hold for a policy.
func ParseExpression(text string) (_ *expr.Expr, err error) {
	defer problem.Recover(&err)
	errNotOne := errors.New("expected one Cedar expression")
	source := []byte(text)
	for token := range lex.Tokens(source) {
		if string(token.In(source)) == ";" {
			return nil, errNotOne
		}
	}
	parsed, _, err := parseText(asPolicy(text))
	if err != nil {
		return nil, err
	}
	if len(parsed.Conditions) != 1 {
		return nil, errNotOne
	}
	return expr.FromCedar(parsed.Conditions[0].Body), nil
}

// ParseManifestExpression reads an expression of a manifest that is already in memory. That is either text which
// ParseExpression accepted, or a printed operand from a valid policy. Printing adds spaces and brackets, so the second
// may exceed the limits that the policy met, and is read without them.
func ParseManifestExpression(text string) (*expr.Expr, error) {
	e, err := ParseExpression(text)
	var printed cedarast.Policy
	if err != nil && printed.UnmarshalCedar(asPolicy(text)) == nil && len(printed.Conditions) == 1 {
		return expr.FromCedar(printed.Conditions[0].Body), nil
	}
	return e, err
}

func asPolicy(condition string) []byte {
	return fmt.Appendf(nil, "permit (principal, action, resource) when { %s\n};", condition)
}
