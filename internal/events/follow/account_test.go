package follow_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/invalidate"
)

// documentedUser returns a NATS user with the permissions of a row of the manual, less those that are given.
func documentedUser(name, row string, without ...string) string {
	cells := regexp.MustCompile(`(?m)^\| ` + row + `[^|]*\|([^|]*)\|([^|]*)\|$`).FindStringSubmatch(string(must(os.ReadFile("../../../docs/events.md"))))
	var lists [2]string
	for i, cell := range cells[1:] {
		subjects := strings.Split(strings.NewReplacer("`", "", " ", "", "<namespace>", "default").Replace(cell), ",")
		subjects = slices.DeleteFunc(subjects, func(subject string) bool { return slices.Contains(without, subject) })
		lists[i] = `["` + strings.Join(subjects, `", "`) + `"]`
	}
	return fmt.Sprintf("{user: %s, password: p, permissions: {publish: {allow: %s}, subscribe: {allow: %s}}}", name, lists[0], lists[1])
}

func TestDocumentedPermissions(t *testing.T) {
	const gateways = "Gateways and commands"
	users := []string{
		documentedUser("all", gateways), documentedUser("app", "Applications"),
		documentedUser("no-api", gateways, "$JS.API.>"), documentedUser("no-inbox", gateways, "_INBOX.>"),
		documentedUser("no-objects", gateways, "$O.SHINGLE_default.>"),
	}
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		as := func(user string) setup { return onNATS("nats://" + user + ":p@" + n.Addr) }
		checkWorks(t, as("all"), as("all").start(t), padded(3<<20))
		if fleet, err := follow.Survey(t.Context(), as("all").dial(t)); err != nil || len(fleet) != 1 {
			t.Errorf("the survey gives %v, %v", fleet, err)
		}
		app := as("app").dial(t)
		must(app.Invalidate(t.Context(), ledger.Event{All: true}))

		const lacks = "lacks the permission to "
		_, err := policylog.Publish(t.Context(), app, compile(policies(1)))
		expectError(t, "an application's bundle", err, lacks+`publish to "shingle.default.policy"`)
		_, err = follow.Survey(t.Context(), app)
		expectError(t, "an application's survey", err, lacks+`publish to "shingle.default.status"`)
		_, err = policylog.Publish(t.Context(), as("no-objects").dial(t), padded(1<<20))
		expectError(t, "a large bundle", err, lacks+`publish to "$O.SHINGLE_default.`)
		_, err = as("no-inbox").dial(t).Invalidate(t.Context(), ledger.Event{All: true})
		expectError(t, "an entity event", err, lacks+`subscribe to "_INBOX.`)
		awaitProblem(t, as("no-api").launch(t), lacks+`publish to "$JS.API.STREAM.NAMES"`)
		awaitProblem(t, as("no-inbox").launch(t), lacks+`subscribe to "_INBOX.`)
	}, "authorization { timeout: 30, users: ["+strings.Join(users, ", ")+"] }")
}

func TestAccountThatDemandsASizeLimit(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		s := onNATS("nats://me:p@" + n.Addr)
		unlimited := s.launch(t)
		awaitProblem(t, unlimited, "nats_max_bytes")
		unlimited.stop()

		// With no gateway to trim the stream, twice as many entity events as fit leave the bundle in it.
		s.NATS.MaxBytes = 1 << 20
		client := must(invalidate.Open(s.NATS.URL, invalidate.Options{MaxBytes: s.NATS.MaxBytes}))
		defer client.Close()
		must(client.All(t.Context()))
		conn, want := s.dial(t), compile(policies(1))
		must(policylog.Publish(t.Context(), conn, want))
		for range 200 {
			must(client.Entities(t.Context(), types.NewEntityUID("Doc", types.String(strings.Repeat("x", 10_000)))))
		}
		checkLateStart(t, s, want)

		// A gateway makes room for more bundles than fit, in the object store and then in the stream.
		g := s.start(t)
		for _, size := range slices.Concat(slices.Repeat([]int{500_000}, 5), slices.Repeat([]int{200_000}, 8)) {
			want = padded(size)
			testenv.Eventually(t, "there is room", func() bool { _, err := policylog.Publish(t.Context(), conn, want); return err == nil })
			awaitVersion(t, want, g)
		}
		checkLateStart(t, s, want)
	}, "max_payload: 400000", "accounts { hosted { jetstream { max_bytes_required: true }, users: [{user: me, password: p}] } }")
}

func TestDomainBehindALeafNode(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB, ...string) *testenv.NATS{"installed": testenv.StartNATS, "current": testenv.StartCurrentNATS} {
		t.Run(name, func(t *testing.T) {
			hub, leaf := testenv.StartNATSLeaf(t, start)
			s := onNATS(leaf.URL)
			s.NATS.Domain = "hib"
			awaitProblem(t, s.launch(t), `the domain "hib"`)

			s.NATS.Domain = "hub"
			g := s.start(t)
			for _, size := range []int{700_000, 950_000} { // The second fits in a message, but not when it is read back.
				want := padded(size)
				checkWorks(t, s, g, want)
				checkLateStart(t, onNATS(hub.URL), want)
			}
			client := must(invalidate.Open(leaf.URL, invalidate.Options{Domain: "hub"}))
			defer client.Close()
			if token := must(client.All(t.Context())); token != fmt.Sprint(must(dial(t, hub.URL).FindStream(t.Context())).CachedInfo().State.LastSeq) {
				t.Errorf("the token %s is not of the hub's stream", token)
			}

			// A gateway without the setting has left a stream on the leaf node, which answers while the hub is down.
			must(dial(t, leaf.URL).Stream(t.Context()))
			hub.Kill()
			_, err := client.All(t.Context())
			expectError(t, "an entity event", err, `in the domain "leaf" answered`)
		})
	}
}

func TestOldNATSIsRefusedByName(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	version := dial(t, n.URL).NATS.ConnectedServerVersion()
	relay, url := testenv.StartProxy(t, n.URL)
	relay.Replace(`"`+version+`"`, fmt.Sprintf("%-*s", len(version)+2, `"2.8.4"`))
	const want = "is NATS 2.8.4, which is too old: Shingle needs NATS 2.9.10 or later"
	awaitProblem(t, onNATS(url).launch(t), want)
	_, err := dial(t, url).Invalidate(t.Context(), ledger.Event{All: true})
	expectError(t, "an entity event", err, want)
}
