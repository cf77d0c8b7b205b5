package follow_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

func TestNewestValidBundleWins(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		g, conn := onNATS(n.URL).start(t), dial(t, n.URL)
		send(t, conn, bus.Policy, rawBundle(policies(1)))
		must(policylog.Link(t.Context(), conn, share("a")))
		invalid := []string{
			"", "not json", "[]", `{"schema": "entity User;"}`, `{"format": 2}`, `{"unlink": "nobody"}`, `{"object": "gone", "size": 1}`,
			`{"link": {"template_id": "none", "link_id": "x", "args": {}}}`,
			strings.Replace(rawBundle(policies(2)), "{", `{"lnks": [],`, 1),
			rawBundle("permit (principal, action, resource) when { resource.colour };"),
		}
		for _, body := range invalid {
			send(t, conn, bus.Policy, body)
			send(t, conn, bus.Entities, `{"all": true}`)
		}
		must(policylog.Link(t.Context(), conn, share("b")))
		last := must(policylog.Unlink(t.Context(), conn, "a"))

		want := compile(policies(1), share("b"))
		testenv.Eventually(t, "all events are dealt with", func() bool { return g.Status().PolicySequence >= last })
		status := g.Status()
		if g.version() != want.Version() || status.Source != "nats" || int(status.Refusals) != len(invalid) {
			t.Errorf("want version %s and %d refusals, got %+v", want.Version(), len(invalid), status)
		}
		if cause := status.Refused[len(status.Refused)-1].Cause; !strings.Contains(cause, "colour") {
			t.Errorf("the last refusal does not name the fault: %s", cause)
		}
		checkLateStart(t, onNATS(n.URL), want)
		if got := must(follow.InForce(t.Context(), conn, nil)); got.Version() != want.Version() {
			t.Errorf("in force: %s, want %s", got.Version(), want.Version())
		}
	})
}

func TestBundleThatGatewayCannotServe(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	s, conn := onNATS(n.URL), dial(t, n.URL)
	s.veto = func(b *policy.Bundle) error {
		if (*bundle.Bundle)(b).Policy("p2") != nil {
			return errors.New("no column for it")
		}
		return nil
	}
	g := s.start(t)
	send(t, conn, bus.Policy, rawBundle(policies(1)))
	seq := send(t, conn, bus.Policy, rawBundle(policies(2)))
	if fleet := must(follow.Await(t.Context(), conn, seq)); len(fleet) != 1 || fleet[0].Refusal(seq) != "no column for it" {
		t.Errorf("the publisher does not learn of the refusal: %+v", fleet)
	}
	must(policylog.Link(t.Context(), conn, share("a")))
	awaitVersion(t, compile(policies(1), share("a")), g)
	checkLateStart(t, s, compile(policies(1), share("a")))
}

func TestNotReadyUntilNewestBundleIsServed(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	send(t, dial(t, n.URL), bus.Policy, rawBundle(policies(1)))
	var attempts atomic.Int64
	var available atomic.Bool
	s := onNATS(n.URL)
	s.veto = func(*policy.Bundle) error {
		if attempts.Add(1); !available.Load() {
			return fmt.Errorf("the database is down: %w", follow.ErrLater)
		}
		return nil
	}
	g := s.launch(t)
	testenv.Eventually(t, "the bundle is tried again", func() bool { return attempts.Load() >= 3 })
	if status := g.Status(); status.Ready || status.Refusals != 0 {
		t.Errorf("it is ready, or has refused the bundle: %+v", status)
	}
	available.Store(true)
	if <-g.Ready(); g.version() != compile(policies(1)).Version() {
		t.Error("it is ready on its files")
	}
}

func TestFilesUnderNATS(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	g, conn := onNATS(n.URL).start(t), dial(t, n.URL)
	must(policylog.Link(t.Context(), conn, share("a")))
	awaitVersion(t, compile(policies(0), share("a")), g)
	if got := must(follow.InForce(t.Context(), conn, nil)); got.Version() != g.version() {
		t.Errorf("in force: %s, want %s", got.Version(), g.version())
	}

	write(t, g.files.Policies, policies(1))
	if err := g.Reload(t.Context()); err != nil || g.version() != compile(policies(1), share("a")).Version() {
		t.Errorf("a reload must take the files and keep the link: %v", err)
	}

	send(t, conn, bus.Policy, rawBundle(policies(2)))
	awaitVersion(t, compile(policies(2)), g)
	if err := g.Reload(t.Context()); err == nil || g.version() != compile(policies(2)).Version() {
		t.Error("a reload replaced the bundle from NATS")
	}

	send(t, conn, bus.Policy, "{}")
	awaitVersion(t, compile(policies(1)), g)
	late := onNATS(n.URL)
	late.policies = policies(1)
	checkLateStart(t, late, compile(policies(1)))
}

func TestLargeBundle(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		g, conn := onNATS(n.URL).start(t), dial(t, n.URL)
		var links []bundle.Link
		for range 3000 {
			links = append(links, share(rand.Text()))
		}
		want := compile(policies(1), links...)
		must(policylog.Publish(t.Context(), conn, want))
		awaitVersion(t, want, g)
		checkLateStart(t, onNATS(n.URL), want)
	}, "max_payload: 16384")
}

func TestGatewaysRestateWhatNATSLost(t *testing.T) {
	losses := map[string]func(*testing.T, *testenv.NATS, *bus.Conn){
		"wiped":    func(t *testing.T, n *testenv.NATS, _ *bus.Conn) { n.Wipe(t) },
		"restored": func(t *testing.T, n *testenv.NATS, _ *bus.Conn) { n.Restore(t) },
		"purged": func(t *testing.T, _ *testenv.NATS, conn *bus.Conn) {
			if err := must(conn.Stream(t.Context())).Purge(t.Context()); err != nil {
				t.Fatal(err)
			}
		},
	}
	t.Parallel()
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
				a, b, conn := onNATS(n.URL).start(t), onNATS(n.URL).start(t), dial(t, n.URL)
				must(policylog.Publish(t.Context(), conn, compile(policies(1), share("revoked"))))
				n.Save(t)
				must(policylog.Unlink(t.Context(), conn, "revoked"))
				must(policylog.Link(t.Context(), conn, share("a")))
				awaitVersion(t, compile(policies(1), share("a")), a, b)
				swaps := a.Status().Swaps

				lose(t, n, conn)
				must(policylog.Link(t.Context(), conn, share("b")))
				want := compile(policies(1), share("a"), share("b"))
				awaitNewest(t, conn, want)
				awaitVersion(t, want, a, b)
				checkLateStart(t, onNATS(n.URL), want)
				if got := a.Status().Swaps; got != swaps+1 {
					t.Errorf("%d swaps for one link: the gateway went through old policies", got-swaps)
				}
			})
		})
	}
}

func TestSwapsUnderLoad(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		const swaps = 100
		s, conn := onNATS(n.URL), dial(t, n.URL)
		s.store = &store{}
		s.store.revisions[0].Store(1)
		gateways := []*gateway{s.start(t), s.start(t), s.start(t)}
		var bundles []*bundle.Bundle
		reasons := map[string]string{}
		for i := range swaps + 1 {
			bundles = append(bundles, compile(policies(i)))
			reasons[bundles[i].Version()] = fmt.Sprintf("[p%d]", i)
		}

		var answered [3]atomic.Value
		var done atomic.Bool
		var readers sync.WaitGroup
		defer func() { done.Store(true); readers.Wait() }()
		for i, g := range gateways {
			readers.Go(func() {
				for !done.Load() {
					// Sets differ in their policy's id and in an attribute that it reads, so a mixture would show.
					got, err := g.ask(0, 1, "")
					if err != nil || !got.Allow || fmt.Sprint(got.Reasons) != reasons[got.Version] {
						t.Errorf("gateway %d: %+v, %v", i, got, err)
					}
					answered[i].Store(got.Version)
					yield()
				}
			})
		}
		for _, b := range bundles[1:] {
			must(policylog.Publish(t.Context(), conn, b))
			for i := range gateways {
				testenv.Eventually(t, "the new version answers", func() bool { return answered[i].Load() == b.Version() })
			}
		}
		for i, g := range gateways {
			if status := g.Status(); status.Swaps != swaps {
				t.Errorf("gateway %d: %+v", i, status)
			}
		}
		if loads := s.store.loads.Load(); loads > swaps && !anyReset(gateways) {
			t.Errorf("%d loads: the caches did not stay warm", loads)
		}
	})
}
