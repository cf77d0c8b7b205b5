package engine_test

import (
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func TestWithAnalysesOnlyTheNewPolicies(t *testing.T) {
	first, err := policy.Parse([]byte(`entity U { a: Bool, b: Bool }; action view appliesTo { principal: U, resource: U };`), []byte(`
		@id("old") permit (principal, action, resource) when { resource.a };
		@id("t") permit (principal == ?principal, action, resource) when { resource.b };`), nil)
	if err != nil {
		t.Fatal(err)
	}
	next, err := first.Link(policy.Link{TemplateID: "t", ID: "new", Principal: types.NewEntityUID("U", "u")})
	if err != nil {
		t.Fatal(err)
	}
	e, err := engine.New(first, loader.Memory{}, engine.Options{})
	if err != nil {
		t.Fatal(err)
	}
	inner := (*bundle.Bundle)(next)
	inner.Policy("old").Body.Analyses.Clear()
	if _, err := e.With(next); err != nil {
		t.Fatal(err)
	}
	for id, want := range map[string]bool{"old": false, "new": true} {
		analysed := false
		for range inner.Policy(id).Body.Analyses.Range {
			analysed = true
		}
		if analysed != want {
			t.Errorf("policy %q was analysed: %t", id, analysed)
		}
	}
}
