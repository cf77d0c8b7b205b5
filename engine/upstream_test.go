package engine_test

import (
	"context"
	"errors"
	"testing"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/policy"
)

type scriptedAuthorizer struct {
	answers []engine.Answer
	err     error
	slice   string
}

func (*scriptedAuthorizer) Shape() engine.Shape { return engine.Minimal }

func (s *scriptedAuthorizer) Authorize(_ context.Context, _ *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	s.slice = brief(questions[0].Entities)
	return s.answers, s.err
}

func TestAuthorizerGetsTheSliceAndMustBearTheDecisionOut(t *testing.T) {
	upstream := &scriptedAuthorizer{answers: []engine.Answer{{Allow: true, Reasons: []string{"policy0"}}}}
	e, _ := newOffice(allowUnlessClosed, engine.Options{Authorizer: upstream})
	if result := must(e.Authorize(t.Context(), annViewsDoc())); !result.Allow || upstream.slice != "o{open:true}; ann{org:Org::o}" {
		t.Errorf("sent %q, and got %+v", upstream.slice, result)
	}
	for _, c := range []struct {
		scriptedAuthorizer
		code engine.Code
		text string
	}{
		{scriptedAuthorizer{err: errors.New("down")}, engine.AuthorizerFailed, "down"},
		{scriptedAuthorizer{err: context.DeadlineExceeded}, engine.Timeout, "deadline"},
		{scriptedAuthorizer{}, engine.AuthorizerFailed, "0 answers"},
		{scriptedAuthorizer{answers: []engine.Answer{{Allow: true, Err: errors.New("too big")}}}, engine.AuthorizerFailed, "too big"},
		{scriptedAuthorizer{answers: []engine.Answer{{}}}, engine.AuthorizerDrift, "decides otherwise"},
		{scriptedAuthorizer{answers: []engine.Answer{{Allow: true, Reasons: []string{"new"}}}}, engine.AuthorizerDrift, "unknown policy"},
		{scriptedAuthorizer{answers: []engine.Answer{{Allow: true, Reasons: []string{"policy1"}}}}, engine.AuthorizerDrift, "as a reason"},
		{scriptedAuthorizer{answers: []engine.Answer{{Allow: true, Errors: []engine.PolicyError{{}}}}}, engine.AuthorizerDrift, "should not cause"},
	} {
		*upstream = c.scriptedAuthorizer
		result, err := e.Authorize(t.Context(), annViewsDoc())
		if wantError(t, err, c.code, c.text); result.Allow {
			t.Errorf("%s: an allow came with the error", c.text)
		}
	}
}
