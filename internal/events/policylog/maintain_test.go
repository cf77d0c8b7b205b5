package policylog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// replica is a Reader that the test steps by hand, with small limits.
type replica struct {
	*Reader
	t    *testing.T
	veto string // the version that it refuses
}

func newReplica(t *testing.T, n *testenv.NATS, files *bundle.Bundle) *replica {
	conn := must(bus.Dial(t.Context(), bus.Config{URL: n.URL}))
	t.Cleanup(conn.Close)
	r := &replica{t: t}
	r.Reader = NewReader(conn, NewState(Options{Bundle: files, Log: slog.New(slog.DiscardHandler), Accept: func(_ context.Context, b *bundle.Bundle) error {
		if b.Version() == r.veto {
			return errors.New("not here")
		}
		return nil
	}}))
	r.limits = limits{events: 5, bytes: 1 << 20, distance: 1000, obsolete: 1, entities: 10, entityBytes: 1 << 20}
	return r
}

// settle syncs and tidies until nothing is left to do.
func (r *replica) settle() *replica {
	r.t.Helper()
	for range 4 {
		if err := r.Sync(r.t.Context()); err != nil {
			r.t.Fatal(err)
		}
		r.checkpointDue = time.Unix(1, 0)
		r.maintain(r.t.Context())
	}
	return r
}

func (r *replica) expect(want *bundle.Bundle) {
	r.t.Helper()
	if got := r.state.current(); got.Version() != want.Version() {
		r.t.Fatalf("it serves %s with %v, want %s with %v", got.Text(), got.Links(), want.Text(), want.Links())
	}
}

// objects opens the object store as any other client would.
func (r *replica) objects() jetstream.ObjectStore {
	return must(must(jetstream.New(r.conn.NATS)).ObjectStore(r.t.Context(), "SHINGLE_default"))
}

func (r *replica) send(topic bus.Topic, times int, body string) {
	for range times {
		must(r.conn.Publish(r.t.Context(), topic, []byte(body)))
	}
}

func TestStreamStaysSmallAndKeepsTheBundle(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		r, away, want := newReplica(t, n, template("files")), newReplica(t, n, template("files")), template("t")
		must(Publish(t.Context(), r.conn, want))
		away.settle()
		for round := range 6 {
			for i := range 4 {
				l := link(fmt.Sprint(round, i, strings.Repeat("x", 100)))
				must(Link(t.Context(), r.conn, l))
				want = must(want.Link(l))
			}
			r.send(bus.Policy, 4, "invalid")
			r.send(bus.Entities, 20, `{"all": true}`)
			r.settle().expect(want)
		}
		objects := must(r.objects().List(t.Context()))
		if r.count(bus.Policy) != 1 || r.count(bus.Entities) > 10 || len(objects) != 1 {
			t.Errorf("NATS holds %v and %d objects", r.info.State.Subjects, len(objects))
		}
		away.settle().expect(want)
		newReplica(t, n, template("files")).settle().expect(want)
	}, "max_payload: 2048")
}

func TestCheckpointOfLinksOnFiles(t *testing.T) {
	t.Parallel()
	n, files := testenv.StartNATS(t), must(template("t").Link(link("revoked")))
	r := newReplica(t, n, files)
	must(Unlink(t.Context(), r.conn, "revoked"))
	must(Link(t.Context(), r.conn, link("kept")))
	r.send(bus.Policy, 10, "invalid")
	if r.settle(); r.count(bus.Policy) != 1 {
		t.Errorf("NATS holds %v", r.info.State.Subjects)
	}
	// The files still count: a gateway that starts on newer ones keeps them.
	newer := must(files.Link(link("new")))
	newReplica(t, n, newer).settle().expect(must(must(newer.Unlink("revoked")).Link(link("kept"))))
}

func TestCheckpointDoesNotBuryAnEventThatCameMeanwhile(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		r := newReplica(t, n, template("files"))
		must(Publish(t.Context(), r.conn, must(template("t").Link(link("revoked")))))
		r.settle()
		must(Unlink(t.Context(), r.conn, "revoked"))
		if err := r.writeCheckpoint(t.Context()); err != nil {
			t.Fatal(err)
		}
		newReplica(t, n, template("files")).settle().expect(template("t"))
	})
}

func TestGatewayThatDeclinedDoesNotUndoTheOthers(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	able, unable := newReplica(t, n, template("files")), newReplica(t, n, template("files"))
	unable.veto = template("new").Version()
	must(Publish(t.Context(), able.conn, template("old")))
	unable.settle()
	must(Publish(t.Context(), able.conn, template("new")))
	able.settle()
	unable.settle().expect(template("old"))
	newReplica(t, n, template("files")).settle().expect(template("new"))

	// After a wipe the one that is behind writes its checkpoint first, and is overruled.
	n.Wipe(t)
	for _, r := range []*replica{unable, able} {
		testenv.Eventually(t, "it has reconnected", func() bool { return r.Sync(t.Context()) == nil })
		r.settle()
	}
	able.expect(template("new"))
	newReplica(t, n, template("files")).settle().expect(template("new"))
}
