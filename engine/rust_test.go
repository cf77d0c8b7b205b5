package engine_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
)

// rustCheck is a request for Rust Cedar, with the policies that must determine the decision.
type rustCheck struct {
	name     string
	request  types.Request
	policies map[string]json.RawMessage // each a string of Cedar text, or Cedar's JSON
	entities string
	schema   string // empty for none
	reasons  []string
}

func asJSONString(text []byte) json.RawMessage { return must(json.Marshal(string(text))) }

// residualChecks gives one check for the residuals' text, and one for their JSON.
func residualChecks(name string, partial engine.Partial, request types.Request, entities string, reasons []string) []rustCheck {
	text, encoded := map[string]json.RawMessage{}, map[string]json.RawMessage{}
	for _, residual := range partial.Residuals {
		text[residual.ID], encoded[residual.ID] = asJSONString(residual.Policy.MarshalCedar()), must(residual.Policy.MarshalJSON())
	}
	return []rustCheck{
		{name: name + ", residuals as text", request: request, policies: text, entities: entities, reasons: reasons},
		{name: name + ", residuals as JSON", request: request, policies: encoded, entities: entities, reasons: reasons},
	}
}

func wantRustToAgree(t *testing.T, checks []rustCheck) {
	t.Helper()
	var requests []json.RawMessage
	for _, c := range checks {
		request := fmt.Appendf(nil, `{"principal":%s,"action":%s,"resource":%s,"context":%s,"entities":%s,"policies":{"staticPolicies":%s}`,
			cedarjson.AppendUID(nil, c.request.Principal), cedarjson.AppendUID(nil, c.request.Action), cedarjson.AppendUID(nil, c.request.Resource),
			cedarjson.AppendValue(nil, c.request.Context), c.entities, must(json.Marshal(c.policies)))
		if c.schema != "" {
			request = fmt.Appendf(request, `,"schema":%s`, asJSONString([]byte(c.schema)))
		}
		requests = append(requests, append(request, '}'))
	}
	for i, answer := range testenv.AuthorizeInRust(t, requests) {
		if got := slices.Sorted(slices.Values(answer.Diagnostics.Reason)); answer.Refusal != "" || !slices.Equal(got, checks[i].reasons) {
			t.Errorf("%s: Rust Cedar gives %q %.300s\nwant %q", checks[i].name, got, answer.Refusal, checks[i].reasons)
		}
	}
}

func TestRustCedarDecidesTheSameFromResiduals(t *testing.T) {
	t.Parallel()
	var checks []rustCheck
	for seed := range gen.Seeds(t, 30) {
		mismatches := seed%2 == 1
		c, random := gen.New(t, seed, gen.Options{Mismatches: mismatches, Policies: 20, Requests: 3}), rand.New(rand.NewPCG(seed, 0))
		e := must(engine.New(c.Bundle, loader.Memory(c.Entities), engine.Options{WarnOnly: mismatches}))
		entities := sliceJSON(slices.AppendSeq(gen.Actions(), maps.Values(c.Entities)))
		for i, r := range c.Requests {
			partial := must(e.Partial(t.Context(), hide(random, r)))
			checks = append(checks, residualChecks(fmt.Sprintf("seed %d, request %d", seed, i), partial, r, entities, c.Oracle(r).Reasons)...)
		}
	}
	wantRustToAgree(t, checks)
}
