package follow_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

type streamConfig = jetstream.StreamConfig

// operatorsStream makes the CLI's stream for a namespace, with a change.
func operatorsStream(t *testing.T, n *testenv.NATS, namespace string, change func(*streamConfig)) setup {
	t.Helper()
	config := testenv.CLIStream()
	config.Name, config.Subjects = namespace, []string{"shingle." + namespace + ".policy", "shingle." + namespace + ".entities"}
	change(&config)
	sealed := config.Sealed // Only a stream that exists can be sealed.
	js := testenv.JetStream(t, n.URL)
	config.Sealed = false
	if testenv.PutStream(t, js, config); sealed {
		config.Sealed = true
		testenv.PutStream(t, js, config)
	}
	s := onNATS(n.URL)
	s.NATS.Namespace = namespace
	return s
}

func (s setup) dial(t testing.TB) *bus.Conn {
	t.Helper()
	conn := must(bus.Dial(t.Context(), s.NATS))
	t.Cleanup(conn.Close)
	return conn
}

// padded returns a bundle of about the given size, which compresses poorly.
func padded(size int) *bundle.Bundle {
	var text strings.Builder
	for text.Len() < size {
		text.WriteString(`@note("`)
		for range min(size, 50_000) / len(rand.Text()) {
			text.WriteString(rand.Text())
		}
		text.WriteString(`") forbid (principal == User::"nobody", action, resource);`)
	}
	return compile(text.String() + policies(1))
}

// checkWorks publishes a bundle and an entity event, and looks for them on a running gateway and a new one.
func checkWorks(t *testing.T, s setup, g *gateway, want *bundle.Bundle) {
	t.Helper()
	conn := s.dial(t)
	must(policylog.Publish(t.Context(), conn, want))
	seq := must(conn.Invalidate(t.Context(), ledger.Event{All: true}))
	awaitVersion(t, want, g)
	testenv.Eventually(t, "the gateway is current", func() bool {
		status := g.Status()
		return status.Sequence >= seq && !status.Degraded && status.Problem == ""
	})
	checkLateStart(t, s, want)
}

func awaitProblem(t *testing.T, g *gateway, want string) {
	t.Helper()
	testenv.Eventually(t, "the gateway names "+want, func() bool { return strings.Contains(g.Status().Problem, want) })
}

func expectError(t *testing.T, what string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s gives %v, want %q", what, err, want)
	}
}

func TestStreamThatLosesEventsIsRefused(t *testing.T) {
	t.Parallel()
	n := testenv.StartCurrentNATS(t)
	for i, c := range []struct {
		want   string
		change func(*streamConfig)
	}{
		{"retention is interest", func(c *streamConfig) { c.Retention = jetstream.InterestPolicy }},
		{"retention is workqueue", func(c *streamConfig) { c.Retention = jetstream.WorkQueuePolicy }},
		{"max_age", func(c *streamConfig) { c.MaxAge = time.Hour }},
		{"at its max_msgs", func(c *streamConfig) { c.MaxMsgs = 1_000_000 }},
		{"at its max_bytes", func(c *streamConfig) { c.MaxBytes = 256 << 20 }},
		{"max_msgs_per_subject of 1 ", func(c *streamConfig) { c.MaxMsgsPerSubject = 1 }},
		{"max_msg_size", func(c *streamConfig) { c.MaxMsgSize = 10 }},
		{".policy (add", func(c *streamConfig) { c.Subjects = c.Subjects[1:] }},
		{".entities (add", func(c *streamConfig) { c.Subjects = c.Subjects[:1] }},
		{".policy (add", func(c *streamConfig) { c.Subjects = []string{"shingle." + c.Name + ".entities", "shingle.*.policy.>"} }},
		{".entities (add", func(c *streamConfig) { c.Name, c.Subjects = "SHINGLE_"+c.Name, []string{"other"} }},
		{"no_ack", func(c *streamConfig) { c.NoAck = true }},
		{"sealed", func(c *streamConfig) { c.Sealed = true }},
		{"allow_msg_counter", func(c *streamConfig) { c.AllowMsgCounter = true }},
		{"sources", func(c *streamConfig) { c.Sources = []*jetstream.StreamSource{{Name: "other"}} }},
		{"subject_transform", func(c *streamConfig) {
			c.SubjectTransform = &jetstream.SubjectTransformConfig{Source: "shingle.>", Destination: "kept.>"}
		}},
	} {
		t.Run(c.want, func(t *testing.T) {
			s := operatorsStream(t, n, fmt.Sprint("n", i), c.change)
			conn := s.dial(t)
			_, err := policylog.Publish(t.Context(), conn, compile(policies(1)))
			expectError(t, "a bundle", err, c.want)
			_, err = conn.Invalidate(t.Context(), ledger.Event{All: true})
			expectError(t, "an entity event", err, c.want)
			if t.Failed() {
				return
			}
			g := s.launch(t)
			if awaitProblem(t, g, c.want); g.Status().Ready || !g.Status().Degraded {
				t.Errorf("want it degraded and not ready: %+v", g.Status())
			}
		})
	}
}

func TestStreamThatKeepsEventsWorks(t *testing.T) {
	t.Parallel()
	n := testenv.StartCurrentNATS(t)
	for name, change := range map[string]func(*streamConfig){
		"defaults":  func(*streamConfig) {},
		"wildcard":  func(c *streamConfig) { c.Subjects = []string{"shingle." + c.Name + ".>"} },
		"limits":    func(c *streamConfig) { c.MaxBytes, c.MaxMsgs, c.Discard = 1<<20, 100, jetstream.DiscardNew },
		"small":     func(c *streamConfig) { c.MaxMsgSize = 1024 },
		"first_seq": func(c *streamConfig) { c.FirstSeq = 1000 },
		"guarded":   func(c *streamConfig) { c.DenyPurge, c.DenyDelete = true, true },
		"consumers": func(c *streamConfig) {
			c.ConsumerLimits = jetstream.StreamConsumerLimits{InactiveThreshold: 5 * time.Second, MaxAckPending: 10}
		},
		"extras": func(c *streamConfig) {
			c.Compression, c.AllowRollup, c.AllowMsgTTL = jetstream.S2Compression, true, true
			c.RePublish = &jetstream.RePublish{Source: "shingle.>", Destination: "audit.>"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := operatorsStream(t, n, name, change)
			checkWorks(t, s, s.start(t), padded(4000))
		})
	}
}

func TestStreamChangedWhileGatewaysRun(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		s := operatorsStream(t, n, "default", func(*streamConfig) {})
		g := s.start(t)
		operatorsStream(t, n, "default", func(c *streamConfig) { c.MaxMsgs = 1 })
		awaitProblem(t, g, "max_msgs")
		testenv.Eventually(t, "it reads past its caches", func() bool { return g.Status().Degraded })

		// Another client does not look at the settings. Its bundle is served, and then pushed out of the stream.
		js := testenv.JetStream(t, n.URL)
		must(js.Publish(t.Context(), "shingle.default.policy", []byte(rawBundle(policies(2)))))
		awaitVersion(t, compile(policies(2)), g)
		must(js.Publish(t.Context(), "shingle.default.entities", []byte(`{"all": true}`)))

		operatorsStream(t, n, "default", func(*streamConfig) {})
		awaitNewest(t, s.dial(t), compile(policies(2)))
		checkWorks(t, s, g, compile(policies(3)))
	})
}

func awaitNewest(t *testing.T, conn *bus.Conn, want *bundle.Bundle) {
	t.Helper()
	testenv.Eventually(t, "NATS holds the policies", func() bool {
		got, _ := policylog.Newest(t.Context(), conn, nil)
		return got != nil && got.Version() == want.Version()
	})
}

func TestObjectStoreThatLosesBundles(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t, "max_payload: 4096")
	s, js, want := onNATS(n.URL), testenv.JetStream(t, n.URL), padded(8000)
	conn := s.dial(t)
	must(policylog.Publish(t.Context(), conn, want))
	g := s.start(t)

	store := must(js.Stream(t.Context(), "OBJ_SHINGLE_default"))
	config := store.CachedInfo().Config
	config.MaxAge = time.Hour
	testenv.PutStream(t, js, config)
	if err := store.Purge(t.Context()); err != nil { // The hour has passed.
		t.Fatal(err)
	}
	_, err := policylog.Publish(t.Context(), conn, padded(8000))
	expectError(t, "publishing", err, "OBJ_SHINGLE_default can lose events: its max_age")
	late := s.launch(t)
	if awaitProblem(t, late, "max_age"); late.Status().Ready {
		t.Error("a new gateway is ready on its files")
	}
	late.stop()

	if err := js.DeleteStream(t.Context(), config.Name); err != nil {
		t.Fatal(err)
	}
	awaitNewest(t, conn, want)
	awaitVersion(t, want, g)
}

// On a cluster, a read with allow_direct may go to a replica that is behind.
func TestClusterWithTheCLIsStream(t *testing.T) {
	t.Parallel()
	cluster, stream := testenv.StartNATSCluster(t), testenv.CLIStream()
	stream.Replicas = 3
	testenv.PutStream(t, testenv.JetStream(t, cluster[0].URL), stream)
	var gateways []*gateway
	s := onNATS("")
	s.NATS.Replicas = 3
	for _, n := range cluster {
		s.NATS.URL = n.URL
		gateways = append(gateways, s.start(t))
	}
	conn := s.dial(t)
	for i := range 150 {
		want := compile(policies(i + 1))
		if i%50 == 0 {
			want = padded(1 << 20)
		}
		seq := must(policylog.Publish(t.Context(), conn, want))
		for _, g := range gateways {
			testenv.Eventually(t, "the event is dealt with", func() bool { return g.Status().PolicySequence >= seq })
			if status := g.Status(); status.Version != want.Version() {
				t.Fatalf("a gateway has skipped event %d: %+v", seq, status)
			}
		}
	}
}

// This mirror answers direct reads like a replica that is always behind, since it leaves the policy events out.
func TestMirrorThatAnswersDirectReads(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		s := operatorsStream(t, n, "default", func(*streamConfig) {})
		conn := s.dial(t)
		must(conn.Invalidate(t.Context(), ledger.Event{All: true}))
		js := testenv.JetStream(t, n.URL)
		testenv.PutStream(t, js, streamConfig{
			Name: "copy", Mirror: &jetstream.StreamSource{Name: "default", FilterSubject: conn.Subject(bus.Entities)}, AllowDirect: true, MirrorDirect: true,
		})
		testenv.Eventually(t, "the mirror answers", func() bool {
			answer, err := js.Conn().Request("$JS.API.DIRECT.GET.default", []byte(`{"seq": 1}`), time.Second)
			return err == nil && answer.Header.Get("Nats-Stream") == "copy"
		})
		for i := range 20 {
			want := compile(policies(i))
			must(policylog.Publish(t.Context(), conn, want))
			if got := must(policylog.Newest(t.Context(), conn, nil)); got == nil || got.Version() != want.Version() {
				t.Fatalf("bundle %d was not found", i)
			}
		}
	})
}
