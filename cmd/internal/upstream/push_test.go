package upstream

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

type pushed struct {
	*Upstream
	standIn *testenv.Authorizer
	tap     *tap
}

func startAgent(t *testing.T, setup testenv.AuthorizerSetup) pushed {
	standIn := testenv.StartAuthorizer(t)
	setup.Token = "key"
	standIn.Set(t, setup)
	between := newTap(t, standIn.URL)
	return pushed{openAt(t, kindAgent, between.URL, "push: true", "token: key"), standIn, between}
}

func (p pushed) switchTo(t *testing.T, b *policy.Bundle) (e *engine.Engine, err error) {
	err = p.Pusher.Switch(t.Context(), b, func() { e = engineOver(t, p.Upstream, b, staffData()) })
	return e, err
}

func TestASliceThatMeetsNewerPoliciesIsRightOrDrift(t *testing.T) {
	agent := startAgent(t, testenv.AuthorizerSetup{})
	old := must(agent.switchTo(t, docsBundle(t, teamReads)))(t)
	current := must(agent.switchTo(t, docsBundle(t, `@id("all") permit(principal, action, resource);`+blockedDont)))(t)
	agent.tap.take()

	wantFailure(t, old, reads("bob", "plan"), engine.AuthorizerDrift, `"all"`)
	agent.Pusher.Repair(t.Context(), old.Bundle())
	if counts := agent.tap.takeCounts(); counts["PUT /v1/policies"] != 0 {
		t.Errorf("a late request caused a push: %v", counts)
	}
	wantDecision(t, current, reads("bob", "plan"), true)
	wantDecision(t, current, reads("blocked", "plan"), false)
}

func TestAnAgentThatRestartedEmptyIsPushedToOnce(t *testing.T) {
	agent := startAgent(t, testenv.AuthorizerSetup{})
	e := must(agent.switchTo(t, docsBundle(t, teamReads)))(t)
	agent.standIn.Set(t, testenv.AuthorizerSetup{})
	wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerDrift, "")
	agent.tap.take()
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { agent.Pusher.Repair(t.Context(), e.Bundle()) })
	}
	callers.Wait()
	if pushes := agent.tap.takeCounts()["PUT /v1/policies"]; pushes != 1 {
		t.Errorf("got %d pushes", pushes)
	}
	wantDecision(t, e, reads("ann", "plan"), true)
}

func TestARefusedBundleIsNotSwitchedTo(t *testing.T) {
	agent := startAgent(t, testenv.AuthorizerSetup{Cedar2: true})
	old := must(agent.switchTo(t, docsBundle(t, teamReads)))(t)
	for policies, want := range map[string]string{
		`permit(principal is User, action, resource);`:                                                     "Cedar 2.5 cannot parse policy0",
		strings.Repeat(`@big("`+strings.Repeat("x", 600_000)+`") permit(principal, action, resource);`, 2): "over the agent's JSON limit",
	} {
		e, err := agent.switchTo(t, docsBundle(t, policies))
		if e != nil || err == nil || errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q and no switch", err, want)
		}
	}
	wantDecision(t, old, reads("ann", "plan"), true)
}

func TestAnAgentThatIsAwayHoldsBackASwitch(t *testing.T) {
	agent, first := startAgent(t, testenv.AuthorizerSetup{}), docsBundle(t, teamReads)
	agent.tap.answer(http.StatusServiceUnavailable, "")
	agent.Pusher.Begin(first)
	if err := agent.Pusher.PushFirst(t.Context()); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
	if e, err := agent.switchTo(t, docsBundle(t, readersRead)); e != nil || !errors.Is(err, ErrUnavailable) {
		t.Fatalf("got %v, want no switch for now", err)
	}
	agent.tap.set(nil)
	agent.Pusher.Repair(t.Context(), first)
	wantDecision(t, engineOver(t, agent.Upstream, first, staffData()), reads("ann", "plan"), true)
}

func TestLinksArePushedAsPolicies(t *testing.T) {
	agent := startAgent(t, testenv.AuthorizerSetup{Cedar2: true})
	b := docsBundle(t, `@id("share") permit(principal == ?principal, action, resource == ?resource);`)
	linked := must(b.Link(policy.Link{TemplateID: "share", ID: "bob's", Principal: uid("User", "bob"), Resource: uid("Doc", "plan")}))(t)
	wantDecision(t, must(agent.switchTo(t, linked))(t), reads("bob", "plan"), true)
	wantDecision(t, must(agent.switchTo(t, b))(t), reads("bob", "plan"), false)
}

func TestAPushGetsPastTheAgentsOldSchema(t *testing.T) {
	agent := startAgent(t, testenv.AuthorizerSetup{
		CheckEntities: true, Cedar2: true,
		Schema:   `entity User { old: Bool }; entity Doc; action read appliesTo { principal: User, resource: Doc };`,
		Policies: `permit(principal, action, resource) when { principal.old };`,
	})
	heldSchema := func() string {
		return string(must(agent.Pusher.client.send(t.Context(), http.MethodGet, "v1/schema", "", nil))(t).body)
	}
	if _, err := agent.switchTo(t, docsBundle(t, `permit(principal is User, action, resource);`)); err == nil || !strings.Contains(heldSchema(), `"old"`) {
		t.Fatalf("got %v and the schema %s, want a refusal and the old schema", err, heldSchema())
	}
	wantDecision(t, must(agent.switchTo(t, docsBundle(t, teamReads)))(t), reads("ann", "plan"), true)
	if !strings.Contains(heldSchema(), `"team"`) {
		t.Errorf("the agent holds the schema %s", heldSchema())
	}
}
