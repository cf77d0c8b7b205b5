package upstream

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// route is one way to reach the stand-in.
type route struct {
	name, kind, path string
	lines            []string
	checks, cedar2   bool
}

var routes = []route{
	{name: "agent", kind: kindAgent},
	{name: "agent pushed", kind: kindAgent, lines: []string{"push: true"}},
	{name: "agent on Cedar 2", kind: kindAgent, lines: []string{"push: true"}, cedar2: true},
	{name: "http", kind: kindHTTP, path: "/cedar"},
	{name: "http conforming", kind: kindHTTP, path: "/cedar", lines: []string{"shape: conforming"}, checks: true},
	{name: "avp", kind: kindAVP, checks: true},
	{name: "avp minimal", kind: kindAVP, lines: []string{"shape: minimal"}},
}

type world struct {
	schema, policies, links string
	data                    loader.Memory
	requests                []engine.Request
	conforms                bool
}

// recorder keeps what the upstream itself said, since the engine's result is the embedded one whenever it finds no drift.
type recorder struct {
	engine.Authorizer
	answers []engine.Answer
}

func (r *recorder) Authorize(ctx context.Context, b *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	answers, err := r.Authorizer.Authorize(ctx, b, questions)
	r.answers = append(r.answers, answers...)
	return answers, err
}

func (r route) agree(t *testing.T, standIn *testenv.Authorizer, w world) {
	if r.checks && !w.conforms {
		t.Skip("this upstream refuses data that breaks the schema")
	}
	if r.kind == kindAVP { // It takes no empty id.
		w.requests = slices.DeleteFunc(slices.Clone(w.requests), func(r engine.Request) bool { return r.Principal.ID == "" || r.Resource.ID == "" })
	}
	u, b := r.connect(t, standIn, w, w.bundle(t))
	w.agreeThrough(t, u, b)
}

func (w world) bundle(t *testing.T) *policy.Bundle {
	return must(policy.Parse([]byte(w.schema), []byte(w.policies), []byte(w.links)))(t)
}

// agreeThrough asks each request alone and then all as a batch, and compares decision, reasons and erroring policies.
// The bundle is the one that the upstream holds.
func (w world) agreeThrough(t *testing.T, u *Upstream, b *policy.Bundle) {
	options := engine.Options{WarnOnly: !w.conforms, Limits: engine.Limits{Timeout: patience}}
	want := must(must(engine.New(w.bundle(t), w.data, options))(t).AuthorizeBatch(t.Context(), w.requests))(t)

	said := &recorder{Authorizer: u}
	options.Authorizer = said
	e := must(engine.New(b, w.data, options))(t)
	for _, request := range w.requests {
		if _, err := e.Authorize(t.Context(), request); err != nil {
			t.Fatalf("%v: %v\n%s", request, err, w.policies)
		}
	}
	for i, outcome := range must(e.AuthorizeBatch(t.Context(), w.requests))(t) {
		if outcome.Err != nil {
			t.Fatalf("in a batch, %v: %v\n%s", w.requests[i], outcome.Err, w.policies)
		}
	}
	if len(said.answers) != 2*len(want) {
		t.Fatalf("the upstream gave %d answers, want %d", len(said.answers), 2*len(want))
	}
	for i, answer := range said.answers {
		expected := want[i%len(want)]
		got := summary(answer.Allow, answer.Reasons, answer.Errors, u.Store != nil)
		if embedded := summary(expected.Allow, expected.Reasons, expected.Errors, false); !got.Equal(embedded) {
			t.Errorf("%v: the upstream says %v, the embedded engine %v\n%s", w.requests[i%len(want)], got, embedded, w.policies)
		}
	}
}

func (r route) connect(t *testing.T, standIn *testenv.Authorizer, w world, local *policy.Bundle) (*Upstream, *policy.Bundle) {
	u := openAt(t, r.kind, standIn.URL+r.path, r.lines...)
	if u.Pusher != nil {
		standIn.Set(t, testenv.AuthorizerSetup{Cedar2: r.cedar2})
		err := u.Pusher.Switch(t.Context(), local, func() {})
		if err != nil && r.cedar2 && strings.Contains(err.Error(), "Cedar 2.5 cannot parse") {
			t.Skip("the policies need a later Cedar")
		}
		return u, must(local, err)(t)
	}
	standIn.Set(t, testenv.AuthorizerSetup{
		Schema: w.schema, Policies: w.policies, Links: w.links, CheckEntities: r.checks, Version: local.Version(),
	})
	if u.Store != nil {
		return u, must(u.Store.Read(t.Context()))(t)
	}
	return u, local
}

func summary(allow bool, reasons []string, failures []engine.PolicyError, fromStore bool) gen.Answer {
	answer := gen.Answer{Allow: allow, Reasons: slices.Clone(reasons)}
	for _, failure := range failures {
		answer.Errors = append(answer.Errors, failure.Policy)
	}
	if fromStore {
		answer.Reasons, answer.Errors = usualIDs(answer.Reasons), usualIDs(answer.Errors)
	}
	slices.Sort(answer.Reasons)
	slices.Sort(answer.Errors)
	return answer
}

func generatedWorld(t *testing.T, seed uint64, mostPolicies int) world {
	drift := seed%3 == 2
	c := gen.New(t, seed, gen.Options{Mismatches: drift, Policies: mostPolicies, Requests: 10})
	w := world{schema: gen.SchemaText(), policies: c.Policies, links: string(c.Links), data: loader.Memory(c.Entities), conforms: !drift}
	for _, r := range c.Requests {
		w.requests = append(w.requests, engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context})
	}
	return w
}

func TestGeneratedCasesAgreeThroughEachUpstream(t *testing.T) {
	standIn := testenv.StartAuthorizer(t)
	for seed := range gen.Seeds(t, 6) {
		w := generatedWorld(t, seed, 0)
		for _, r := range routes {
			t.Run(fmt.Sprintf("seed=%d/%s", seed, r.name), func(t *testing.T) { r.agree(t, standIn, w) })
		}
	}
}

func TestConformanceCasesAgreeThroughEachUpstream(t *testing.T) {
	folders := conformanceCases(t)
	standIn := testenv.StartAuthorizer(t)
	for _, folder := range folders {
		w := readCase(t, folder)
		for _, r := range routes {
			t.Run(filepath.Base(folder)+"/"+r.name, func(t *testing.T) { r.agree(t, standIn, w) })
		}
	}
}

func conformanceCases(t *testing.T) []string {
	folders := must(filepath.Glob("../../../../shared/conformance/cases/*"))(t)
	if folders == nil {
		t.Skip("there are no conformance cases beside the repository")
	}
	return folders
}

func readCase(t *testing.T, folder string) world {
	read := func(name string) []byte { return must(os.ReadFile(filepath.Join(folder, name)))(t) }
	links, _ := os.ReadFile(filepath.Join(folder, "links.json"))
	w := world{schema: string(read("schema.cedarschema")), policies: string(read("policies.cedar")), links: string(links)}
	b := must(policy.Parse([]byte(w.schema), []byte(w.policies), links))(t)
	w.data = must(loader.ParseEntities(folder, read("entities.json"), b.Schema()))(t)
	listed := must(jsontree.Parse(read("requests.json")))(t)
	w.conforms = listed.Get("conforms").Text != "false"
	for _, item := range listed.Get("requests").Items {
		node := item.Get("request")
		field := func(key string) types.EntityUID { return must(cedarjson.UID(node.Get(key)))(t) }
		request := engine.Request{Principal: field("principal"), Action: field("action"), Resource: field("resource")}
		if given := node.Get("context"); given != nil {
			declared := compiled(b).Schema().Action(request.Action).Context
			request.Context, _ = must(cedarjson.Value(given, declared))(t).(types.Record)
		}
		w.requests = append(w.requests, request)
	}
	return w
}

func worldOfOddIDs() world {
	w := world{schema: docsSchema, data: loader.Memory{}, conforms: true, policies: `
		@id("o'neil's \"own\" \\ rule") permit(principal, action, resource) when { principal.level == 9223372036854775807 };
		@id("it's over") forbid(principal, action, resource) when { principal.level + 1 < 0 };`}
	for _, id := range []string{"", "o'neil", `a"b\c`, "line\nbreak\x00", "\u0301e\u0301", "zero\u200bwidth\u2028", "😀"} {
		w.data[uid("User", id)] = types.Entity{UID: uid("User", id), Attributes: types.NewRecord(types.RecordMap{"level": types.Long(math.MaxInt64)})}
		w.requests = append(w.requests, reads(id, id))
	}
	return w
}

func TestOddIDsAndExtremeNumbersSurviveEachUpstream(t *testing.T) {
	standIn := testenv.StartAuthorizer(t)
	for _, r := range routes {
		t.Run(r.name, func(t *testing.T) { r.agree(t, standIn, worldOfOddIDs()) })
	}
}
