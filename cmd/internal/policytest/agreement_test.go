package policytest_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/policytest"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader"
)

// A case that expects cedar-go's answer passes on all the entities, and on the slice that the console would copy. The opposite case fails.
func TestCasesAgreeWithCedar(t *testing.T) {
	for seed := range gen.Seeds(t, 60) {
		c, dir := gen.New(t, seed, gen.Options{}), t.TempDir()
		e, err := engine.New(c.Bundle, loader.Memory(c.Entities), engine.Options{})
		must(t, err)
		var cases []string
		for _, r := range c.Requests {
			slice, err := e.Slice(t.Context(), engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}, engine.Minimal)
			must(t, err)
			want, sliced := c.Oracle(r), string(jsontree.AppendArray(nil, slice.Entities, cedarjson.AppendEntity))
			add := func(entities string, allow bool) {
				cases = append(cases, fmt.Sprintf(
					`{"request": {"principal": %s, "action": %s, "resource": %s, "context": %s}, "entities": %s, "decision": %q, "reason": %s, "num_errors": %d}`,
					cedarjson.AppendUID(nil, r.Principal), cedarjson.AppendUID(nil, r.Action), cedarjson.AppendUID(nil, r.Resource), cedarjson.AppendValue(nil, r.Context),
					entities, wire.Decision(allow), jsontree.AppendArray(nil, want.Reasons, jsontree.AppendString), len(want.Errors)))
			}
			add(`"entities.json"`, want.Allow)
			add(sliced, want.Allow)
			add(sliced, !want.Allow)
		}
		must(t, os.WriteFile(filepath.Join(dir, "entities.json"), c.EntitiesJSON(), 0o600))
		must(t, os.WriteFile(filepath.Join(dir, "cases.json"), []byte("["+strings.Join(cases, ",\n")+"]"), 0o600))
		suite, err := policytest.Read([]string{dir}, nil)
		must(t, err)
		report, err := policytest.Run(t.Context(), suite, c.Bundle, engine.Options{}, func() (*engine.Engine, error) { return nil, errors.New("no case needs a source") })
		must(t, err)
		if len(report.Results) != len(cases) {
			t.Fatalf("seed %d: got %d results for %d cases", seed, len(report.Results), len(cases))
		}
		for i, result := range report.Results {
			if result.Err != nil || result.Line != i+1 || result.Passed() != (i%3 < 2) {
				t.Fatalf("seed %d: %s\ngot %+v", seed, cases[i], result)
			}
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
