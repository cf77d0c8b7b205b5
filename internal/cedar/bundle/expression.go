package bundle

import (
	"errors"
	"fmt"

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
	parsed, _, err := parseText(fmt.Appendf(nil, "permit (principal, action, resource) when { %s\n};", text))
	if err != nil {
		return nil, err
	}
	if len(parsed.Conditions) != 1 {
		return nil, errNotOne
	}
	return expr.FromCedar(parsed.Conditions[0].Body), nil
}
