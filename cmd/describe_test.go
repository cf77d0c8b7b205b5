package cmd

import (
	"testing"

	"github.com/shingle-authz/shingle/engine"
)

func TestAForbidThatDeniesForAnErrorIsNotCalledSkipped(t *testing.T) {
	result := engine.Result{Reasons: []string{"ban"}, Errors: []engine.PolicyError{{Policy: "ban", Message: "a"}, {Policy: "own", Message: "b"}}}
	if got := describeResult(&result); got != "DENY\n  by policy ban\n  could not check policy ban: a\n  skipped policy own: b\n" {
		t.Errorf("got %q", got)
	}
}
