package upstream

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

func TestAnAgentWithoutTimesComparesTheirMilliseconds(t *testing.T) {
	const schema = `entity User; entity Doc { terms: { end: datetime, spans: Set<duration> } };
		action read appliesTo { principal: User, resource: Doc, context: { now: datetime, span: duration } };`
	const policies = `permit(principal, action, resource) when { context.now < resource.terms.end && resource.terms.spans.contains(context.span) };`
	span := types.NewDurationFromMillis(5)
	terms := types.NewRecord(types.RecordMap{"end": types.NewDatetimeFromMillis(0), "spans": types.NewSet(span)})
	data := memory(types.Entity{UID: uid("Doc", "plan"), Attributes: types.NewRecord(types.RecordMap{"terms": terms})})
	agent, b := startAgent(t, testenv.AuthorizerSetup{Cedar2: true}), must(policy.Parse([]byte(schema), []byte(policies), nil))(t)
	must(agent.switchTo(t, b))(t)
	for _, now := range []int64{-1, 0, 1} {
		request := reads("ann", "plan")
		request.Context = types.NewRecord(types.RecordMap{"now": types.NewDatetimeFromMillis(now), "span": span})
		wantDecision(t, engineOver(t, agent.Upstream, b, data), request, now < 0)
	}
	if calls := agent.tap.takeCounts()["POST /v1/is_authorized"]; calls != 4 {
		t.Errorf("three requests took %d calls, want one more for the first", calls)
	}
}

func TestOnlyAnotherSpellingOfTheSameUIDIsTakenFromTheAgent(t *testing.T) {
	server := scripted(t)
	e := engineOver(t, openAt(t, kindAgent, server.URL), docsBundle(t, `permit(principal, action, resource);`), nil)
	for offered, wantCalls := range map[string]int{`User::"\u{61}nn"`: 2, `User::"bob"`: 1} {
		server.answer(http.StatusBadRequest, fmt.Sprintf(`{"description": %q}`, `needs to be normalized: User::"ann" The normalized form is `+offered))
		wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerFailed, "needs to be normalized")
		if calls := server.take(); len(calls) != wantCalls || wantCalls == 2 && !strings.Contains(calls[1].body, `\\u{61}nn`) {
			t.Errorf("offered %s, got the calls %v", offered, calls)
		}
	}
}
