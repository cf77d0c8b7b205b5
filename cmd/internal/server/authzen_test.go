package server

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/server/authzen"
)

const (
	zenAliceReads = `"subject": {"type": "User", "id": "alice"}, "action": {"name": "read"}, "resource": {"type": "Story", "id": "harbour"}`
	yes, no       = `{"decision":true}`, `{"decision":false}`
)

func clinic(cfg *config.Config) {
	const folder = "testdata/clinic/"
	cfg.Schema, cfg.Policies, cfg.Entities = folder+"schema.cedarschema", folder+"policies.cedar", folder+"entities.json"
}

// zenEntity, zenAction and their kin write one member of a request. Properties follow the id or name after a space.
func zenEntity(key, name, text string) string {
	id, properties, _ := strings.Cut(text, " ")
	return fmt.Sprintf(`%q: {"type": %q, "id": %q, "properties": {%s}}`, key, name, id, properties)
}

func zenAction(text string) string {
	name, properties, _ := strings.Cut(text, " ")
	return fmt.Sprintf(`"action": {"name": %q, "properties": {%s}}`, name, properties)
}

func staff(text string) string { return zenEntity("subject", "Staff", text) }
func chart(text string) string { return zenEntity("resource", "Chart", text) }

func object(members ...string) string { return "{" + strings.Join(members, ", ") + "}" }

func TestAuthZENEvaluation(t *testing.T) {
	g := start(t, clinic)
	for _, c := range []struct{ who, action, what, want string }{
		{"ida", "view", "open", yes},
		{"ned", "view", "open", no},
		{"nobody", "view", "nothing", no},
		// Properties replace single attributes, and leave the others and the parents as the source has them.
		{`ned "role": "chief"`, "view", "open", yes},
		{"ned", "view", "open", no},
		{`max "role": "porter"`, "view", "open", no},
		{`ida "role": "porter"`, "annotate", `shut "sealed": false`, yes},
		{"ida", "annotate", `open "sealed": true`, no},
		// The source has neither entity.
		{`new "role": "chief"`, "annotate", `new "sealed": false`, yes},
		{"ida", "annotate", `new "sealed": false, "ward": "east"`, yes},
		// What the schema does not declare is ignored, and so is null.
		{`max "role": null, "height": 1.85`, `view "method": "GET"`, `open "x": [null], "__entity": 1`, yes},
		{"ida", "annotate", `open "lock": {"level": 2, "by": 0.5}`, no},
		{"ned", "view", `west "carers": ["ned"]`, yes},
		{"ned", "view", `west "carers": [{"type": "Staff", "id": "ned"}]`, yes},
		{"ned", "view", `west "carers": [{"__entity": {"type": "Clinic::Staff", "id": "ned"}}]`, yes},
		{"ned", "view", `west "fee": 0.25`, yes},
		{"ned", "view", `west "fee": 1`, no},
		{"max", `erase "reversible": true`, "open", yes},
		{"max", `erase "reversible": false`, "open", no},
	} {
		body := object(staff(c.who), zenAction(c.action), chart(c.what), `"context": {"time": 1.5}`, `"later": {}`)
		if got := g.post(authzen.EvaluationPath, body); got.status != 200 || got.body != c.want+"\n" {
			t.Errorf("%s: got %d %s, want %s", body, got.status, got.body, c.want)
		}
	}
	g.post(authzen.EvaluationPath, object(staff("max"), zenAction("erase"), chart("open"), `"context": {"reversible": true}`)).expect(200, yes)
	g.post(authzen.EvaluationPath, object(staff(`ned "role": "porter"`), zenAction("page"), zenEntity("resource", "Staff", `ned "visiting": true`))).expect(200, yes)
}

func TestAuthZENInfersOnlyWhatIsCertain(t *testing.T) {
	g, invoice := start(t, clinic), zenEntity("resource", "Invoice", "1")
	g.post(authzen.EvaluationPath, object(staff("ida"), zenAction("view"), invoice)).expect(400, "Billing::Staff", "Clinic::Staff")
	g.post(authzen.EvaluationPath, object(zenEntity("subject", "Billing::Staff", "ida"), zenAction("view"), invoice)).expect(200, yes)
	g.post(authzen.EvaluationPath, object(zenEntity("subject", "Clinic::Staff", "ida"), zenAction(`Billing::Action::"view"`), invoice)).expect(200, no)
}

func TestAuthZENBadRequests(t *testing.T) {
	g := start(t, clinic)
	ida, view, open := staff("ida"), zenAction("view"), chart("open")
	for _, c := range [][2]string{
		{"", ""}, {"{", ""}, {"[]", "expected an object"},
		{object(view, open), "`subject` is missing"},
		{object(ida, open), "`action` is missing"},
		{object(ida, view, `"resource": {"type": "Chart"}`), "`resource.id` is missing"},
		{object(`"subject": "ida"`, view, open), "`subject`: expected an object"},
		{object(ida, `"action": {"name": 1}`, open), "`action.name`: expected a string"},
		{object(ida, `"action": {"name": "view", "properties": []}`, open), "`action.properties`"},
		{object(ida, view, open, `"context": 1`), "`context`"},
		{object(ida, zenAction("veiw"), open), "did you mean `view`"},
		{object(ida, view, zenEntity("resource", "chart", "open")), "no entity type `chart`; did you mean"},
		{object(ida, zenAction("page"), open), "does not apply"},
		{object(ida, view, chart(`open "sealed": "yes"`)), "resource.properties: `sealed`: expected Bool"},
		{object(ida, view, chart(`open "lock": {}`)), "level"},
		{object(ida, view, chart(`open "fee": 0.00001`)), "not a valid decimal"},
		{object(ida, view, chart(`open "ward": "Clinic::Ward::\"east\""`)), "bare id"},
		{object(ida, zenAction("erase"), open), "reversible"},
		{object(ida, zenAction(`erase "reversible": true`), open, `"context": {"reversible": false}`), "given twice"},
	} {
		for _, path := range []string{authzen.EvaluationPath, authzen.EvaluationsPath} {
			answer := g.post(path, c[0], "X-Request-ID", "r 1").expect(400, c[1])
			if !strings.HasPrefix(answer.body, `"`) || answer.header.Get("X-Request-ID") != "r 1" {
				t.Errorf("%s: got %s with the headers %v", c[0], answer.body, answer.header)
			}
		}
	}
	g.post(authzen.EvaluationPath, object(ida, view, open), "Content-Type", "text/plain").expect(400, "Content-Type")
	g.post(authzen.EvaluationPath, object(ida, view, open), "Content-Type", "Application/JSON; charset=utf-8").expect(200, yes)
}

func TestAuthZENEvaluations(t *testing.T) {
	g := start(t, clinic, func(cfg *config.Config) { cfg.MaxBatch = 4 })
	const failed = `{"decision":false,"context":{"error":{"status":400,"message":"` + "`resource.id` is missing" + `"}}}`
	allowed, denied, broken := object(chart("open")), object(chart("west")), `{"resource": {"type": "Chart"}}`
	ask := func(semantic string, items ...string) reply {
		return g.post(authzen.EvaluationsPath, object(staff("ida"), zenAction("view"), chart(`west "ward": "east"`),
			`"options": {"evaluations_semantic": `+semantic+"}", `"evaluations": [`+strings.Join(items, ",")+"]"))
	}
	answers := func(items ...string) string { return `{"evaluations":[` + strings.Join(items, ",") + "]}" }

	// An item's resource replaces the default whole, properties too.
	ask("null", "{}", denied, broken, allowed).expect(200, answers(yes, no, failed, yes))
	ask(`"execute_all"`, broken).expect(200, answers(failed))
	ask(`"deny_on_first_deny"`, allowed, denied, allowed).expect(200, answers(yes, no))
	ask(`"deny_on_first_deny"`, allowed, broken, allowed).expect(200, answers(yes, failed))
	ask(`"permit_on_first_permit"`, denied, broken, allowed, denied).expect(200, answers(no, failed, yes))
	ask(`"permit_on_first_permit"`, denied, denied).expect(200, answers(no, no))
	ask("null").expect(200, yes).lacks("evaluations")
	ask(`"any"`, allowed).expect(400, "execute_all")
	ask("null", allowed, allowed, allowed, allowed, allowed).expect(413, "max_batch")
	g.post(authzen.EvaluationsPath, `{"evaluations": {}}`).expect(400, "expected an array")
	g.post(authzen.EvaluationsPath, `{"evaluations": [{}, 1]}`).expect(200, "`subject` is missing", "expected an object")
}

func TestALargeAuthZENDefaultIsReadOnce(t *testing.T) {
	g := start(t, clinic)
	carers := make([]string, 2000)
	for i := range carers {
		carers[i] = fmt.Sprintf(`"%d"`, i)
	}
	body := object(staff("7"), zenAction("view"), chart(`west "carers": [`+strings.Join(carers, ",")+"]"), `"evaluations": [`+strings.Repeat("{},", 999)+"{}]")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	g.post(authzen.EvaluationsPath, body).expect(200, yes).lacks("false")
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 32<<20 {
		t.Errorf("%d bytes were allocated for a body of %d", after.TotalAlloc-before.TotalAlloc, len(body))
	}
}

func TestProtocolsReportAFailingSource(t *testing.T) {
	source := startSource(t)
	g := start(t, source.use)
	source.answerWith(replacing(`"entities"`, `"items"`))
	g.post("/v1/is_authorized", object(aliceReads)).expect(502, `"code":502`).lacks("decision")
	g.post(authzen.EvaluationPath, object(zenAliceReads)).expect(502).lacks("decision")
	g.post(authzen.ActionSearchPath, object(zenAliceReads)).expect(502).lacks("results")
	g.post(authzen.EvaluationsPath, object(zenAliceReads, `"evaluations": [{}]`)).expect(200, `{"decision":false,"context":{"error":{"status":502`)
}

type searchPage struct {
	Page struct {
		NextToken string `json:"next_token"`
		Count     int
	}
	Results []struct{ Type, ID, Name string }
}

func (r *running) searchPage(path string, members ...string) (page searchPage) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.post(path, object(members...)).expect(200).body), &page))
	return page
}

// expectFound checks the results both as one page and as pages of one.
func (r *running) expectFound(want, path string, members ...string) {
	r.t.Helper()
	for _, limit := range []int{0, 1} {
		var found []string
		for token, first := "", true; first || token != ""; first = false {
			page := r.searchPage(path, append(slices.Clone(members), fmt.Sprintf(`"page": {"limit": %d, "token": %q}`, limit, token))...)
			if page.Page.Count != len(page.Results) || limit == 1 && len(page.Results) > 1 {
				r.t.Errorf("got the page %+v", page)
			}
			for _, result := range page.Results {
				found = append(found, result.Name+result.Type+result.ID)
			}
			token = page.Page.NextToken
		}
		if got := strings.Join(found, " "); got != want {
			r.t.Errorf("%s with limit %d: found %q, want %q", members, limit, got, want)
		}
	}
}

func TestAuthZENActionSearch(t *testing.T) {
	g, path := start(t, clinic, func(cfg *config.Config) { cfg.MaxBatch = 2 }), authzen.ActionSearchPath
	g.expectFound("annotate view", path, staff("ida"), chart("open"))
	g.expectFound("view", path, staff("ida"), chart(`open "sealed": true`))
	g.expectFound("annotate view", path, staff("max"), chart("open"))
	g.expectFound("annotate erase view", path, staff("max"), chart("open"), `"context": {"reversible": true}`)
	g.expectFound("", path, staff("nobody"), chart("open"))
	g.expectFound("", path, zenEntity("subject", "Robot", "r"), chart("open"))
	g.post(path, object(`"subject": {"type": "Staff"}`, chart("open"))).expect(400, "`subject.id` is missing")
	g.post(path, object(staff(`ida "role": 1`), chart("open"))).expect(400, "expected String")
}

func TestAuthZENSubjectAndResourceSearch(t *testing.T) {
	g := start(t, clinic, func(cfg *config.Config) { cfg.MaxBatch = 2 })
	subjects, resources, view := authzen.SubjectSearchPath, authzen.ResourceSearchPath, zenAction("view")
	const anyStaff, anyChart = `"subject": {"type": "Staff"}`, `"resource": {"type": "Chart"}`
	g.expectFound("Staffida Staffmax", subjects, anyStaff, view, chart("open"))
	g.expectFound("Staffida Staffmax", subjects, staff(`ned "role": "chief"`), view, chart("open"))
	g.expectFound("Staffmax Staffned", subjects, anyStaff, view, chart(`west "carers": ["ned"]`))
	g.expectFound("", subjects, `"subject": {"type": "Robot"}`, view, chart("open"))
	g.expectFound("Chartopen Chartshut", resources, staff("ida"), view, anyChart)
	g.expectFound("Chartopen Chartwest", resources, staff(`ned "role": "chief"`), zenAction("annotate"), anyChart)
	g.expectFound("", resources, staff("nobody"), view, anyChart)
	g.post(subjects, object(anyStaff, view, anyChart)).expect(400, "`resource.id` is missing")
	g.post(resources, object(anyStaff, view, anyChart)).expect(400, "`subject.id` is missing")
	g.post(resources, object(staff("max"), zenAction("erase"), anyChart)).expect(400, "reversible")
	start(t, startSource(t).use).post(resources, object(zenAliceReads)).expect(422, "can list")
}

func TestAuthZENTokensBelongToOneSearch(t *testing.T) {
	g, path := start(t, clinic), authzen.ActionSearchPath
	token := g.searchPage(path, staff("ida"), chart("open"), `"context": {"a": 1, "b": 2}`, `"page": {"limit": 1}`).Page.NextToken
	// Clients hold tokens across an upgrade, so their form is pinned.
	if token != "MS44MGIxNjg3MmM0YTczNDI3LjEudmlldw" {
		t.Errorf("the token is %s", token)
	}
	next := fmt.Sprintf(`"page": {"token": %q}`, token)
	g.post(path, object(chart("open"), staff("ida"), `"context": {"b": 2, "a": 1}`, next)).expect(200, `"next_token":""`, `[{"name":"view"}]`)
	g.post(path, object(staff("max"), chart("open"), `"context": {"a": 1, "b": 2}`, next)).expect(400, "another search")
	g.post(path, object(staff("ida"), chart("open"), `"context": {"a": 1, "b": 2}`, strings.Replace(next, "{", `{"limit": 2, `, 1))).expect(400, "another search")
	for _, page := range []string{`{"token": "made up"}`, `{"limit": -1}`, `{"limit": 1.5}`, `{"limit": "1"}`, "1"} {
		g.post(path, object(staff("ida"), chart("open"), `"page": `+page)).expect(400, "`page")
	}
}

func TestAuthZENMetadata(t *testing.T) {
	g := start(t, withTokens)
	g.get(authzen.MetadataPath).expect(200, `"policy_decision_point":"`+g.url+`"`, `"access_evaluation_endpoint":"`+g.url+`/access/v1/evaluation"`)
	g.get(authzen.MetadataPath, "Host", "pdp.example", "X-Forwarded-Proto", "https").expect(200, `"policy_decision_point":"https://pdp.example"`)
	g = start(t, func(cfg *config.Config) { cfg.PublicURL = "https://example.com/authz" })
	g.get(authzen.MetadataPath).expect(200, `"search_action_endpoint":"https://example.com/authz/access/v1/search/action"`)
}

func TestAuthZENMetadataIsUnderThePathOfThePublicURL(t *testing.T) {
	const public = "https://example.com/tenants/a%20b"
	g := start(t, withTokens, func(cfg *config.Config) { cfg.PublicURL = public })
	for _, path := range []string{"/tenants/a%20b", "/tenants/a%20b/"} {
		g.get(authzen.MetadataPath+path).expect(200, `"policy_decision_point":"`+public+`"`)
	}
	for _, path := range []string{"/tenants", "/tenants/other", "/tenants/a%20b/more"} {
		g.get(authzen.MetadataPath+path).expect(404, "public_url")
	}
	start(t).get(authzen.MetadataPath+"/tenants").expect(404, "public_url")
}

func TestCedarAgentsHealthRoutes(t *testing.T) {
	g := start(t, withTokens)
	for _, path := range []string{"/", "/health", "/health/", "/v1", "/v1/"} {
		if got := g.get(path).expect(200).body; got != "ok" {
			t.Errorf("%s answers %q", path, got)
		}
	}
	for _, path := range []string{"/other", "/health/other", "/v1/policies"} {
		g.get(path).expect(404)
	}
	g.get("/v1/manifest").expect(401)
	g.get("/ui/").expect(200, "<title>Shingle</title>")
}

func TestCedarAgentProtocol(t *testing.T) {
	const path = "/v1/is_authorized"
	g := start(t)
	agency := func(suspended bool) string {
		return fmt.Sprintf(`{"uid": {"__entity": {"type": "Agency", "id": "wire"}}, "attrs": {"name": "", "suspended": %t}, "parents": []}`, suspended)
	}
	g.post(path, object(aliceReads, `"policies": "ignored", "entities": null, "context": null`)).
		expect(200, `{"decision":"Allow","diagnostics":{"reason":["desk-reads-drafts"],"errors":[]}}`)
	// An empty list must not switch off the forbid, as it would in cedar-agent.
	g.post(path, object(aliceReadsHeld, `"entities": []`)).expect(200, `{"decision":"Deny","diagnostics":{"reason":["hold-suspended-agencies"],"errors":[]}}`)
	g.post(path, object(aliceReadsHeld, `"entities": [`+agency(true)+`], "additional_entities": [`+agency(false)+"]")).expect(200, "Allow")
	g.post(path, object(aliceReadsHeld, `"entities": [`+agency(false)+","+agency(true)+"]")).expect(200, "Deny")
	g.post(path, object(aliceReads, `"entities": [{"uid": {"type": "Action", "id": "read"}, "attrs": {}, "parents": []}]`)).expect(200, "Allow")
	for _, body := range []string{"", "[]", "{}", `{"principal": "alice"}`, object(aliceReads, `"entities": {}`), object(aliceReads, `"additional_entities": [{}]`)} {
		g.post(path, body).expect(400, `{"reason":"Bad Request","description":"`, `"code":400}`)
	}

	g = start(t, withTokens, func(cfg *config.Config) { cfg.ValidateEntities = "warn" })
	g.post(path, object(aliceReads), "Authorization", "wrong").expect(401, `"code":401`)
	g.post(path, object(aliceReadsHeld, `"entities": [{"uid": {"type": "Agency", "id": "wire"}, "attrs": {}, "parents": []}]`), "Authorization", "ask").
		expect(200, "error occurred while evaluating policy `hold-suspended-agencies`: ")
}

func FuzzProtocols(f *testing.F) {
	f.Add(object(aliceReads, `"entities": [], "additional_entities": [{"uid": "Desk::\"a\"", "attrs": {"name": ""}, "parents": []}]`))
	f.Add(object(zenAliceReads, `"evaluations": [{}, {"context": {}}], "options": {"evaluations_semantic": "deny_on_first_deny"}`))
	f.Add(object(zenEntity("subject", "User", `bob "agency": "wire", "salary": 1`), zenAction(`edit "mfa": true`),
		zenEntity("resource", "Story", `new "author": {"type": "User", "id": "bob"}`), `"page": {"limit": 1, "token": "MS4wLjEueA"}`))
	s := newHandler(f)
	f.Fuzz(func(t *testing.T, body string) {
		for _, r := range s.table {
			if r.appendFailure == nil || r.method != http.MethodPost {
				continue
			}
			recorder, request := httptest.NewRecorder(), httptest.NewRequest(r.method, "http://localhost"+r.path, strings.NewReader(body))
			request.Header.Set("Content-Type", jsonType)
			s.ServeHTTP(recorder, request)
			if recorder.Code == http.StatusInternalServerError || !json.Valid(recorder.Body.Bytes()) {
				t.Errorf("%s answered %d %s", r.path, recorder.Code, recorder.Body)
			}
		}
	})
}
