package follow_test

import (
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestStartWhileNATSIsDown(t *testing.T) {
	t.Parallel()
	n, guarded := testenv.StartNATS(t), testenv.StartNATS(t, `authorization { token: "right" }`)
	send(t, dial(t, n.URL), bus.Policy, rawBundle(policies(1)))
	n.Kill()
	strict := onNATS(n.URL)
	strict.Required = true
	waiting, refused := strict.launch(t), onNATS("nats://wrong@"+guarded.Addr).launch(t)
	g := onNATS(n.URL).launch(t)

	<-g.Ready()
	if status := g.Status(); !status.Degraded || status.Connected || status.Source != "files" {
		t.Errorf("want it degraded and on its files: %+v", status)
	}
	if waiting.Status().Ready {
		t.Error("a gateway that requires NATS is ready without it")
	}
	if refused.Status().Ready {
		t.Error("a gateway is ready although NATS is up and it cannot read it")
	}

	n.Start(t)
	<-waiting.Ready()
	awaitVersion(t, compile(policies(1)), g, waiting)
	testenv.Eventually(t, "it is current", func() bool { return !g.Status().Degraded })
}

func TestNamespacesAreApart(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	other := onNATS(n.URL)
	other.NATS.Namespace = "other"
	g := onNATS(n.URL).start(t)
	send(t, dial(t, n.URL), bus.Policy, rawBundle(policies(1)))
	awaitVersion(t, compile(policies(1)), g)
	checkLateStart(t, other, compile(policies(0)))
}

func TestFilesAreWatchedWithoutNATS(t *testing.T) {
	t.Parallel()
	g := setup{}.start(t)
	write(t, g.files.Policies, policies(1))
	awaitVersion(t, compile(policies(1)), g)

	write(t, g.files.Policies, "permit (")
	testenv.Eventually(t, "the file is refused", func() bool { return g.Status().Refusals > 0 })
	if status := g.Status(); g.version() != compile(policies(1)).Version() || !strings.Contains(status.Refused[0].Cause, g.files.Policies) {
		t.Errorf("want the old version, and a refusal that names the file: %+v", status)
	}
}
