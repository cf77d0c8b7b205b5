package released_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const eventStream, objectStream = "SHINGLE_default", "OBJ_SHINGLE_default"

// step is what a release stored in NATS for one change, and the version that it then served.
type step struct {
	Name     string
	Messages []message
	Version  string
}

type message struct {
	Subject string
	Data    []byte
}

// startNATS has a low limit on messages, so that a bundle of moderate size goes to the object store.
func startNATS(t *testing.T) (url string, js jetstream.JetStream) {
	server := testenv.StartNATS(t, "max_payload: 32KB")
	conn := must(nats.Connect(server.URL))
	t.Cleanup(conn.Close)
	return server.URL, must(jetstream.New(conn))
}

// messagesAfter returns what a stream holds after a sequence, and moves that to the stream's end.
func messagesAfter(t *testing.T, js jetstream.JetStream, name string, seq *uint64) (messages []message) {
	stream, err := js.Stream(t.Context(), name)
	for err == nil && *seq < stream.CachedInfo().State.LastSeq {
		*seq++
		m := must(stream.GetMsg(t.Context(), *seq))
		messages = append(messages, message{m.Subject, m.Data})
	}
	return messages
}

func (g gateway) version(t *testing.T) string {
	return ask[struct{ Version string }](t, g, "/v1/manifest", "").Version
}

func recordPolicyEvents(t *testing.T, p program, r release) {
	makeSQLite(t, "tables.sql")
	url, js := startNATS(t)
	g := p.serve(t, "--nats", url)
	var steps []step
	var lastObject, lastEvent uint64
	note := func(name string) {
		messages := append(messagesAfter(t, js, objectStream, &lastObject), messagesAfter(t, js, eventStream, &lastEvent)...)
		steps = append(steps, step{name, messages, g.version(t)})
	}
	run := func(name string, args ...string) {
		before := g.version(t)
		p.output(t, append(args, "--nats", url)...)
		testenv.Eventually(t, name+" is served", func() bool { return g.version(t) != before })
		note(name)
	}
	publish := func(name, added string) {
		noError(t, os.WriteFile("more.cedar", append(must(os.ReadFile("policies.cedar")), added...), 0o600))
		run(name, "publish", "--policies", "more.cedar")
	}
	long := fmt.Sprintf("@note(%q) forbid (principal == User::\"a\", action, resource);\n", strings.Repeat("x", 70_000))
	publish("bundle", `forbid (principal == User::"b", action, resource);`)
	publish("large bundle", long)
	publish("edit", long+`forbid (principal == User::"<é>", action, resource);`)
	run("link", "link", "add", "second", "--template-id", "guest", "--principal", `User::"o'é"`, "--resource", `Doc::"d2"`)
	run("unlink", "link", "remove", "first")

	// A gateway writes a checkpoint when the stream has lost events.
	events := must(js.Stream(t.Context(), eventStream))
	noError(t, events.Purge(t.Context()))
	testenv.Eventually(t, "there is a checkpoint", func() bool {
		m, err := events.GetLastMsgForSubject(t.Context(), "shingle.default.policy")
		return err == nil && bytes.Contains(m.Data, []byte(`"checkpoint"`))
	})
	note("checkpoint")
	writeLines(t, r, "nats.jsonl", steps)
	writeLines(t, r, "nats-streams.jsonl", []jetstream.StreamConfig{events.CachedInfo().Config, must(js.Stream(t.Context(), objectStream)).CachedInfo().Config})
}

// restoreStreams starts a NATS with the streams that the release made, and returns how to store a step in them.
func restoreStreams(t *testing.T, r release) (url string, store func(step)) {
	url, js := startNATS(t)
	for _, config := range readLines[jetstream.StreamConfig](t, r, "nats-streams.jsonl") {
		must(js.CreateStream(t.Context(), config))
	}
	return url, func(s step) {
		for _, m := range s.Messages {
			must(js.Publish(t.Context(), m.Subject, m.Data))
		}
	}
}

func TestPolicyEventsOpenWhole(t *testing.T) {
	eachRelease(t, recordPolicyEvents, func(t *testing.T, r release) {
		makeSQLite(t, "tables.sql")
		await := func(t *testing.T, g gateway, s step) {
			testenv.Eventually(t, "the version is that after the "+s.Name, func() bool { return g.version(t) == s.Version })
		}
		steps := readLines[step](t, r, "nats.jsonl")
		events, checkpoint := steps[:len(steps)-1], steps[len(steps)-1]
		t.Run("running", func(t *testing.T) {
			url, store := restoreStreams(t, r)
			g := program(today).serve(t, "--nats", url)
			for _, s := range events {
				if s.Name == "edit" { // Without the object's chunks, only the edit in its description leads to the version.
					s.Messages = slices.DeleteFunc(slices.Clone(s.Messages), func(m message) bool { return strings.Contains(m.Subject, ".C.") })
					if !bytes.Contains(s.Messages[0].Data, []byte("shingle-edit-1")) {
						t.Fatalf("no edit was recorded: %s", s.Messages[0].Data)
					}
				}
				store(s)
				await(t, g, s)
			}
		})
		for name, stored := range map[string][]step{"starting": events, "starting on a checkpoint": {checkpoint}} {
			t.Run(name, func(t *testing.T) {
				url, store := restoreStreams(t, r)
				for _, s := range stored {
					store(s)
				}
				await(t, program(today).serve(t, "--nats", url), stored[len(stored)-1])
			})
		}
	})
}
