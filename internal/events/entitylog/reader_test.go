package entitylog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	alice = types.NewEntityUID("User", "alice")
	bob   = types.NewEntityUID("User", "bob")
	plan  = types.NewEntityUID("Doc", "plan")
)

const aliceChanged = `{"uids": ["User::\"alice\""]}`

type fixture struct {
	*testing.T
	*Reader
	ledger *ledger.Ledger
}

func newFixture(t *testing.T, config bus.Config) *fixture {
	conn, err := bus.Dial(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	f := &fixture{T: t, ledger: ledger.New(nil)}
	if f.Reader, err = New(conn, f.ledger, 500*time.Millisecond, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *fixture) start() *fixture {
	done := make(chan struct{})
	go func() { defer close(done); f.Reader.Run(f.Context()) }()
	f.Cleanup(func() { <-done })
	f.awaitToken(0)
	return f
}

func (f *fixture) send(body string) (seq uint64) {
	testenv.Eventually(f, "the event is stored", func() bool {
		var err error
		seq, err = f.conn.Publish(f.Context(), bus.Entities, []byte(body))
		return err == nil
	})
	return seq
}

func (f *fixture) current(seq uint64) bool {
	current, _ := f.ledger.Current(f.Context(), strconv.FormatUint(seq, 10))
	return current
}

func (f *fixture) awaitToken(seq uint64) {
	f.Helper()
	testenv.Eventually(f, "the token is covered", func() bool { return f.current(seq) })
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) stream() jetstream.Stream {
	stream, err := f.conn.Stream(f.Context())
	f.check(err)
	return stream
}

func TestEvents(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		f := newFixture(t, bus.Config{URL: n.URL}).start()
		for body, want := range map[string][3]bool{
			aliceChanged:          {false, true, true},
			`{"types": ["User"]}`: {false, false, true},
			`{"all": true}`:       {},
			`{"uids": []}`:        {true, true, true},
			`{"uid": "alice"}`:    {},
			"\xff":                {},
			"":                    {},
		} {
			before := f.ledger.Tick()
			f.awaitToken(f.send(body))
			if got := [3]bool{f.ledger.Fresh(alice, before), f.ledger.Fresh(bob, before), f.ledger.Fresh(plan, before)}; got != want {
				t.Errorf("after %q, alice, bob and plan are fresh: %v, want %v", body, got, want)
			}
		}
		if f.current(1000) {
			t.Error("a token from the future is taken as covered")
		}
	})
}

// The session is driven by hand, so that the loss comes exactly while it is not looking.
func TestLossIsNeverConfirmed(t *testing.T) {
	losses := []struct {
		name string
		lose func(*fixture, *testenv.NATS, *session)
		want error
	}{
		{"a message is dropped", func(f *fixture, _ *testenv.NATS, s *session) {
			f.send(aliceChanged)
			<-s.consumer.messages
			f.send(`{"uids": []}`)
		}, errGap},
		{"the last message is dropped", func(f *fixture, _ *testenv.NATS, s *session) { f.send(aliceChanged); <-s.consumer.messages }, errGap},
		{"purged", func(f *fixture, _ *testenv.NATS, _ *session) { f.check(f.stream().Purge(f.Context())) }, errPurged},
		{"recreated up to the same sequence", func(f *fixture, _ *testenv.NATS, _ *session) {
			js, err := jetstream.New(f.conn.NATS)
			f.check(errors.Join(err, js.DeleteStream(f.Context(), "SHINGLE_default")))
			f.send(aliceChanged)
		}, errRecreated},
		{"restored to the last message seen", func(f *fixture, n *testenv.NATS, _ *session) {
			n.Save(f)
			f.send(aliceChanged)
			n.Restore(f)
		}, errRestarted},
	}
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		for i, loss := range losses {
			t.Run(loss.name, func(t *testing.T) {
				config := bus.Config{URL: n.URL, Namespace: fmt.Sprint("n", i)}
				if errors.Is(loss.want, errRecreated) {
					config.Namespace = ""
				}
				f := newFixture(t, config)
				f.send(`{"uids": []}`)
				s, err := f.open(t.Context())
				f.check(err)
				defer s.unsubscribe()
				loss.lose(f, n, s)
				testenv.Eventually(t, "the session ends", func() bool { err = s.confirm(t.Context()); return err != nil || !f.ledger.Status().Degraded })
				if !errors.Is(err, loss.want) {
					t.Errorf("got %v, want %v", err, loss.want)
				}
			})
		}
	})
}

func TestOutages(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		f := newFixture(t, bus.Config{URL: n.URL}).start()
		before := f.ledger.Tick()
		n.Pause()
		testenv.Eventually(t, "it is degraded", func() bool { return f.ledger.Status().Degraded })
		n.Resume()
		if f.awaitToken(f.send(aliceChanged)); !f.ledger.Fresh(bob, before) {
			t.Error("a pause, in which nothing was lost, emptied the caches")
		}

		n.Wipe(t)
		testenv.Eventually(t, "it has recreated the stream", func() bool { _, err := f.conn.FindStream(t.Context()); return err == nil })
		if f.awaitToken(0); f.ledger.Fresh(bob, before) {
			t.Error("the caches outlived the stream")
		}
	})
}

func TestNATSCluster(t *testing.T) {
	t.Parallel()
	t.Run("Shingle's stream", func(t *testing.T) { testCluster(t, testenv.StartNATSCluster(t)) })
	t.Run("the CLI's stream", func(t *testing.T) {
		cluster, stream := testenv.StartNATSCluster(t), testenv.CLIStream()
		stream.Replicas = 3
		testenv.PutStream(t, testenv.JetStream(t, cluster[0].URL), stream)
		testCluster(t, cluster)
	})
}

func testCluster(t *testing.T, cluster []*testenv.NATS) {
	servers := map[string]*testenv.NATS{"s0": cluster[0], "s1": cluster[1], "s2": cluster[2]}
	f := newFixture(t, bus.Config{URL: servers["s0"].URL + "," + servers["s1"].URL, Replicas: 3}).start()
	f.awaitToken(f.send(aliceChanged))

	// The hard case: the consumer's server dies, and the gateway's own connection stays up.
	own := f.conn.NATS.ConnectedServerName()
	var victim string
	testenv.Eventually(t, "the consumer is on another server", func() bool {
		stream := f.stream()
		for consumer := range stream.ListConsumers(t.Context()).Info() {
			if victim = consumer.Cluster.Leader; victim == own {
				_ = stream.DeleteConsumer(t.Context(), consumer.Name) // The next one is placed at random.
			}
		}
		return victim != "" && victim != own
	})
	f.awaitToken(0)
	servers[victim].Kill()
	before := f.ledger.Tick()
	if f.awaitToken(f.send(aliceChanged)); f.ledger.Fresh(alice, before) {
		t.Error("an event after the server's death was missed")
	}
}

// BenchmarkEvent is the time from publishing an event until its token is covered.
func BenchmarkEvent(b *testing.B) {
	conn, err := bus.Dial(b.Context(), bus.Config{URL: testenv.StartNATS(b).URL})
	if err != nil {
		b.Fatal(err)
	}
	defer conn.Close()
	l := ledger.New(nil)
	reader, err := New(conn, l, 0, slog.New(slog.DiscardHandler))
	if err != nil {
		b.Fatal(err)
	}
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	go reader.Run(ctx)
	testenv.Eventually(b, "it is current", func() bool { return !l.Status().Degraded })
	for b.Loop() {
		if _, err := l.Invalidate(ctx, ledger.Event{UIDs: []types.EntityUID{alice}}); err != nil {
			b.Fatal(err)
		}
	}
}
