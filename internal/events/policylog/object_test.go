package policylog

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// released.jsonl is every message that the first release stored for a small bundle, a large one, a link, an unlink
// and a checkpoint, with the version that it then served.
func TestWhatTheFirstReleaseStoredOpensWhole(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	r := newReplica(t, n, template("files"))
	must(r.conn.Stream(t.Context()))
	must(r.conn.EnsureObjects(t.Context()))
	versions := map[string]bool{}
	for line := range bytes.Lines(must(os.ReadFile("testdata/released.jsonl"))) {
		var m struct {
			Subject, Version string
			Data             []byte
		}
		if err := json.Unmarshal(line, &m); err != nil {
			t.Fatal(err)
		}
		must(r.conn.NATS.Request(m.Subject, m.Data, time.Minute))
		if m.Version == "" {
			continue
		}
		versions[m.Version] = true
		if err := r.Sync(t.Context()); err != nil {
			t.Fatal(err)
		}
		if running, late := r.state.current().Version(), must(Newest(t.Context(), r.conn, nil)).Version(); running != m.Version || late != m.Version {
			t.Errorf("after %s: %s when running and %s when starting, want %s", m.Data, running, late, m.Version)
		}
	}
	if len(versions) != 4 {
		t.Errorf("met the versions %v", versions)
	}
}

// large is worth an edit, and fits in a message. Two differ in one policy.
func large(variant int) *bundle.Bundle {
	text := []byte(template("t").Text())
	for i := range 80 {
		text = fmt.Appendf(text, "@note(%q) forbid (principal == User::\"%d\", action, resource);\n", strings.Repeat("x", 1000), i)
	}
	text = fmt.Appendf(text, `permit (principal == User::"<%d>", action, resource);`, variant)
	return must(bundle.Compile(bundle.Inputs{
		Schema: bundle.File{Data: []byte(template("t").Schema().Text())}, Policies: []bundle.File{{Data: text}},
	}, nil))
}

func (r *replica) lastEvent() []byte {
	return must(must(r.conn.Stream(r.t.Context())).GetLastMsgForSubject(r.t.Context(), r.conn.Subject(bus.Policy))).Data
}

func (r *replica) lastObject() (jetstream.ObjectStore, *jetstream.ObjectInfo) {
	store := r.objects()
	return store, must(store.GetInfo(r.t.Context(), must(parseEvent(r.lastEvent())).object))
}

func TestEditSparesTheWholeAndLeavesItAsItWas(t *testing.T) {
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		r := newReplica(t, n, large(0))
		must(Replace(t.Context(), r.conn, large(0), large(1)))

		// This is all that a release without edits reads.
		store, info := r.lastObject()
		if got, want := string(r.lastEvent()), fmt.Sprintf(`{"format":1,"object":%q,"size":%d}`, info.Name, info.Size); got != want {
			t.Errorf("the event is %s, want %s", got, want)
		}
		if got := gunzip(must(store.GetBytes(t.Context(), info.Name))); !bytes.Equal(got, wholeEvent(large(1)).encode()) {
			t.Errorf("the object holds %.200s", got)
		}
		want := fmt.Sprintf(`{"from":%q,"to":%q,"parts":[{"count":81},{"text":"permit (principal == User::\"\u003c1\u003e\", action, resource);"}]}`,
			large(0).Version(), large(1).Version())
		if got := info.Metadata["shingle-edit-1"]; got != want {
			t.Errorf("the edit is %s, want %s", got, want)
		}

		info.Opts = nil
		must(store.Put(t.Context(), info.ObjectMeta, strings.NewReader("only the edit can be read now")))
		r.settle().expect(large(1))
	})
}

func gunzip(packed []byte) []byte {
	return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(packed)))))
}

func TestGatewayReadsTheWholeIfTheEditDoesNotFit(t *testing.T) {
	t.Parallel()
	n := testenv.StartNATS(t)
	r, want := newReplica(t, n, nil), large(1)
	must(Replace(t.Context(), r.conn, large(0), want))
	for _, files := range []*bundle.Bundle{nil, large(2), must(large(0).Link(link("dropped")))} {
		newReplica(t, n, files).settle().expect(want)
	}
	store, info := r.lastObject()
	edit := info.Metadata[editKey]
	for _, damaged := range []string{"not json", strings.Replace(edit, "81", "80", 1), strings.Replace(edit, "permit", "forbid", 1)} {
		info.Metadata[editKey] = damaged
		if err := store.UpdateMeta(t.Context(), info.Name, info.ObjectMeta); err != nil {
			t.Fatal(err)
		}
		newReplica(t, n, large(0)).settle().expect(want)
	}
}

func TestBundleThatFitsAMessageNeedsNoObjectStore(t *testing.T) {
	t.Parallel()
	r := newReplica(t, testenv.StartNATS(t), large(0))
	// The store cannot be made, since another stream has its subjects.
	must(must(jetstream.New(r.conn.NATS)).CreateStream(t.Context(), jetstream.StreamConfig{Name: "other", Subjects: []string{"$O.SHINGLE_default.>"}}))
	must(Replace(t.Context(), r.conn, large(0), large(1)))
	if e := must(parseEvent(r.lastEvent())); e.kind != whole {
		t.Errorf("published %.200s", r.lastEvent())
	}
	r.settle().expect(large(1))
}
