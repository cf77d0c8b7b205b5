package bundle_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

// sources puts policies, in the file "p", and links, in "l", with the generator's schema.
func sources(policies, links string) bundle.Inputs {
	return bundle.Inputs{
		Schema:   bundle.File{Name: "s", Data: []byte(gen.SchemaText())},
		Policies: []bundle.File{{Name: "p", Data: []byte(policies)}},
		Links:    []bundle.File{{Name: "l", Data: []byte(links)}},
	}
}

func compile(t testing.TB, from bundle.Inputs, previous *bundle.Bundle) *bundle.Bundle {
	t.Helper()
	b, err := bundle.Compile(from, previous)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func when(condition string) string {
	return "permit (principal is User, action, resource) when { " + condition + " };"
}

// wantProblems takes one pattern for each problem: its beginning, then "..." and a part of the rest.
func wantProblems(t *testing.T, from bundle.Inputs, patterns ...string) {
	t.Helper()
	_, err := bundle.Compile(from, nil)
	problems, _ := errors.AsType[problem.List](err)
	if len(problems) != len(patterns) {
		t.Errorf("%.200s\n got %.2000v\nwant %q", from.Policies[0].Data, err, patterns)
		return
	}
	for i, pattern := range patterns {
		start, part, _ := strings.Cut(pattern, "...")
		if rest, found := strings.CutPrefix(problems[i].String(), start); !found || !strings.Contains(rest, part) {
			t.Errorf("%.200s\n got %s\nwant %s", from.Policies[0].Data, problems[i], pattern)
		}
	}
}
