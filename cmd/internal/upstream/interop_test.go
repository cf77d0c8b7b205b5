//go:build interop

package upstream

import (
	"errors"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

type realAgent struct {
	*Upstream
	server *testenv.CedarAgent
}

func startRealAgent(t *testing.T) realAgent {
	server := testenv.StartCedarAgent(t)
	return realAgent{openAt(t, kindAgent, server.URL, "push: true", "token: "+testenv.CedarAgentKey), server}
}

func (a realAgent) push(t *testing.T, b *policy.Bundle) error {
	return a.Pusher.Switch(t.Context(), b, func() {})
}

func (a realAgent) engineFor(t *testing.T, b *policy.Bundle, data loader.Memory) *engine.Engine {
	t.Helper()
	return engineOver(t, a.Upstream, must(b, a.push(t, b))(t), data)
}

// agree skips a world whose policies the agent refuses, and reports whether it did not.
func (a realAgent) agree(t *testing.T, name string, w world) (compared bool) {
	t.Run(name, func(t *testing.T) {
		b := w.bundle(t)
		if err := a.push(t, b); statusOf(err) == http.StatusBadRequest {
			t.Skip(err)
		} else if err != nil {
			t.Fatal(err)
		}
		compared = true
		w.agreeThrough(t, a.Upstream, b)
	})
	return compared
}

func TestRealAgentAgreesOnGeneratedCases(t *testing.T) {
	agent, compared := startRealAgent(t), 0
	for seed := range uint64(1000) {
		// Among many policies, one nearly always needs a later Cedar.
		if agent.agree(t, strconv.FormatUint(seed, 10), generatedWorld(t, seed, 2)) {
			compared++
		}
	}
	if t.Logf("%d cases were compared", compared); compared < 100 {
		t.Error("that is too few")
	}
}

func TestRealAgentAgreesOnConformanceCases(t *testing.T) {
	agent, compared := startRealAgent(t), 0
	for _, folder := range conformanceCases(t) {
		if agent.agree(t, filepath.Base(folder), readCase(t, folder)) {
			compared++
		}
	}
	if compared == 0 {
		t.Error("the agent refused every case")
	}
}

func TestRealAgentTakesOddIDsAndExtremeNumbers(t *testing.T) {
	if !startRealAgent(t).agree(t, "odd", worldOfOddIDs()) {
		t.Error("the agent refused the policies")
	}
}

func TestRealAgentTakesEveryCharacterInAnID(t *testing.T) {
	e := startRealAgent(t).engineFor(t, docsBundle(t, readersRead), nil)
	var ids []string
	for first := rune(0); first <= unicode.MaxRune; first += 4096 {
		var id strings.Builder
		for r := first; r < first+4096; r++ {
			if utf8.ValidRune(r) {
				id.WriteRune(r)
			}
		}
		ids = append(ids, id.String())
	}
	// Rust escapes a combining mark only at the start. These came with Unicode 1.1, 15, 16 and 17.
	for _, id := range append(ids, "\u0301", "\u0ece", "\u0897", "\u1acf") {
		request := reads(id, id)
		request.Entities = []types.Entity{doc(id, "staff", request.Principal)}
		if result, err := e.Authorize(t.Context(), request); err != nil || !result.Allow {
			t.Errorf("the id that starts with %+.1q: got allow=%t and %.200v", id, result.Allow, err)
		}
	}
}

func TestRealAgentDemandsItsKey(t *testing.T) {
	agent, b := startRealAgent(t), docsBundle(t, teamReads)
	wantDecision(t, agent.engineFor(t, b, staffData()), reads("ann", "plan"), true)
	for _, token := range []string{"", "token: wrong", "token: Bearer " + testenv.CedarAgentKey} {
		stranger := realAgent{Upstream: openAt(t, kindAgent, agent.server.URL, "push: true", token)}
		wantFailure(t, engineOver(t, stranger.Upstream, b, staffData()), reads("ann", "plan"), engine.AuthorizerFailed, "401 Unauthorized")
		if err := stranger.push(t, b); statusOf(err) != http.StatusUnauthorized {
			t.Errorf("%q: the push got %v", token, err)
		}
	}
}

func TestRealAgentRefusesWhatItsCedarLacks(t *testing.T) {
	agent := startRealAgent(t)
	old := agent.engineFor(t, docsBundle(t, teamReads), staffData())
	const schema = `entity User { level: Long, names: Set<String> } tags String; entity Doc; action read appliesTo { principal: User, resource: Doc };`
	for _, condition := range []string{
		`principal is User`, `principal.hasTag("a")`, `principal.names.isEmpty()`,
		`datetime("2020-01-01") < datetime("2021-01-01")`, `duration("1h") < duration("2h")`,
	} {
		err := agent.push(t, must(policy.Parse([]byte(schema), []byte(`@id("new") forbid(principal, action, resource) when { `+condition+` };`), nil))(t))
		if err == nil || errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "Cedar lacks") {
			t.Errorf("%s: got %v", condition, err)
		}
	}
	wantDecision(t, old, reads("ann", "plan"), true)
}

func TestRealAgentComparesTimesThoughItsCedarLacksThem(t *testing.T) {
	const schema = `entity User; entity Doc; action read appliesTo { principal: User, resource: Doc, context: { mfa: Bool, now: datetime, end: datetime } };`
	b := must(policy.Parse([]byte(schema), []byte(`permit(principal, action, resource) when { context.mfa && context.now < context.end };`), nil))(t)
	e, request := startRealAgent(t).engineFor(t, b, nil), reads("ann", "plan")
	for _, now := range []int64{-1, 0, 1} {
		request.Context = types.NewRecord(types.RecordMap{"mfa": types.True, "now": types.NewDatetimeFromMillis(now), "end": types.NewDatetimeFromMillis(0)})
		wantDecision(t, e, request, now < 0)
	}
}

func TestRealAgentsBodyLimit(t *testing.T) {
	agent := startRealAgent(t)
	noted := func(length int) engine.Request {
		request, plan := reads("ann", "plan"), doc("plan", "staff")
		plan.Attributes = types.NewRecord(types.RecordMap{"team": uid("Group", "staff"), "readers": types.NewSet(), "note": types.String(strings.Repeat("x", length))})
		request.Entities = []types.Entity{plan}
		return request
	}
	e := agent.engineFor(t, docsBundle(t, `permit(principal, action, resource) when { resource has note && resource.note != "" };`), nil)
	for _, length := range []int{1 << 20, 16 << 20} {
		wantFailure(t, e, noted(length), engine.AuthorizerFailed, "over the agent's JSON limit")
		err := agent.push(t, docsBundle(t, strings.Repeat(`@big("`+strings.Repeat("x", 1<<19)+`") permit(principal, action, resource);`, length>>19)))
		if err == nil || errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "over the agent's JSON limit") {
			t.Errorf("a push of %d bytes got %v", length, err)
		}
	}
	wantDecision(t, e, noted(1<<20-1000), true)
}

func TestRealAgentIsPushedToPastItsOldSchema(t *testing.T) {
	agent := startRealAgent(t)
	schemaWith := func(attribute string) string {
		return `{"": {"entityTypes": {"Doc": {}, "User": {"shape": {"type": "Record", "attributes": {"` + attribute + `": {"type": "Long"}}}}},
			"actions": {"read": {"appliesTo": {"principalTypes": ["User"], "resourceTypes": ["Doc"]}}}}}`
	}
	wantSchema := func(field string) {
		t.Helper()
		if _, held := agent.server.Send(t, http.MethodGet, "/v1/schema", ""); !strings.Contains(held, field) || field == "{}" && held != field {
			t.Errorf("the agent holds the schema %s, want %s", held, field)
		}
	}
	if status, answer := agent.server.Send(t, http.MethodPut, "/v1/schema", schemaWith("old")); status != http.StatusOK {
		t.Fatal(answer)
	}
	// Putting a schema makes the agent escape this id once more.
	const quoted = `@id("ann's level") permit(principal, action, resource) when { principal.level == 1 };`
	e := agent.engineFor(t, must(policy.Parse([]byte(schemaWith("level")), []byte(quoted), nil))(t), staffData())
	wantDecision(t, e, reads("ann", "plan"), true)
	wantSchema(`"level"`)

	if err := agent.push(t, docsBundle(t, `permit(principal is User, action, resource);`)); err == nil {
		t.Fatal("the agent took `is`")
	}
	wantDecision(t, e, reads("ann", "plan"), true)
	wantSchema(`"level"`)

	// The JSON made from a schema in Cedar's syntax has `EntityOrCommon`, which Cedar 2.5 lacks.
	wantDecision(t, agent.engineFor(t, docsBundle(t, teamReads), staffData()), reads("ann", "plan"), true)
	wantSchema("{}")
}
