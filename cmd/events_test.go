package cmd_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

// natsCommands runs commands against one NATS, with a schema and policies that it writes.
type natsCommands struct {
	*testing.T
	url, dir string
}

func newNATSCommands(t *testing.T) natsCommands {
	return natsCommands{t, testenv.StartNATS(t).URL, t.TempDir()}
}

// bundle returns the flags for a bundle with the given condition.
func (n natsCommands) bundle(condition string) []string {
	schema, policies := filepath.Join(n.dir, "schema"), filepath.Join(n.dir, "policies")
	err := errors.Join(
		os.WriteFile(schema, []byte("entity User { staff: Bool, banned: Bool }; action read appliesTo { principal: User, resource: User };"), 0o600),
		os.WriteFile(policies, []byte(`@id("viewer") permit (principal == ?principal, action, resource);
permit (principal, action, resource) when { `+condition+` };`), 0o600))
	if err != nil {
		n.Fatal(err)
	}
	return []string{"--schema", schema, "--policies", policies}
}

func (n natsCommands) gateway(name string, verdict error) *follow.Follower {
	flags := n.bundle("principal.staff")
	b, err := policy.Load(flags[1], flags[3], "")
	if err != nil {
		n.Fatal(err)
	}
	f, err := follow.Start(follow.Options{
		NATS: bus.Config{URL: n.url}, Name: name, Bundle: b, Accept: func(context.Context, *policy.Bundle) error { return verdict },
	})
	if err != nil {
		n.Fatal(err)
	}
	n.Cleanup(f.Close)
	<-f.Ready()
	return f
}

// expect runs a command, and looks for the wanted parts in its output and its error.
func (n natsCommands) expect(succeeds bool, args []string, wanted ...string) {
	n.Helper()
	var out bytes.Buffer
	err := cmd.Run(n.Context(), append(args, "--nats", n.url), nil, &out, &out)
	if succeeds != (err == nil) {
		n.Fatalf("%q: %v\n%s", args, err, &out)
	} else if err != nil {
		out.WriteString(err.Error())
	}
	for _, part := range wanted {
		if !strings.Contains(out.String(), part) {
			n.Errorf("%q lacks %q:\n%s", args, part, &out)
		}
	}
}

func (n natsCommands) publish(condition string, flags ...string) []string {
	return append(append([]string{"publish", "--format", "text"}, n.bundle(condition)...), flags...)
}

func TestPublishLinkAndStatus(t *testing.T) {
	t.Parallel()
	n := newNATSCommands(t)
	g := n.gateway("east", nil)
	n.expect(false, n.publish("principal.colour"), "nothing was published", "colour")
	n.expect(true, n.publish("principal.banned", "--dry-run"), "principal.staff", "principal.banned", "Nothing was published")
	n.expect(true, n.publish("principal.banned", "--wait"), "as event 1", "east")
	n.expect(true, []string{"status"}, `"name":"east"`, `"source":"nats"`, `"lag":0`, g.Status().Version)

	n.expect(true, []string{"link", "add", "one", "--template-id", "viewer", "--principal", `User::"a"`}, `"sequence":2`)
	n.expect(true, n.publish("principal.banned", "--dry-run"), `drops the links ["one"]`)
	n.expect(true, []string{"link", "remove", "one", "--format", "text"}, "east")
	n.expect(false, []string{"link", "remove", "one"}, "east refused it", "no link")
	if swaps := g.Status().Swaps; swaps != 3 {
		t.Errorf("%d swaps, want 3", swaps)
	}

	n.gateway("west\x1b[2J", errors.New("no such column"))
	n.expect(false, n.publish("false", "--wait"), `west\x1b[2J refused it: no such column`)
	n.expect(true, []string{"status", "--format", "text"}, "2 different versions", "last refused")
}

func TestCommandsWithoutGateways(t *testing.T) {
	t.Parallel()
	n := newNATSCommands(t)
	add := []string{"link", "add", "one", "--template-id", "viewer", "--principal", `User::"a"`}
	n.expect(true, []string{"status"}, `{"gateways":[]}`)
	n.expect(false, add, "no live gateway and no bundle")
	n.expect(false, n.publish("true", "--wait"), "is published, but no gateway is live")
	n.expect(false, []string{"link", "add", "one", "--template-id", "vewer"}, "nothing was published", "viewer")
	n.expect(true, add, `"sequence":2`)

	n.expect(true, []string{"invalidate", `User::"a"`, "--type", "Team", "--type", "App::Doc"}, "3\n")
	n.expect(true, []string{"invalidate", "--all", "--format", "json"}, `{"token":"4"}`)
	n.expect(false, []string{"invalidate"}, "say what has changed")
	n.expect(false, []string{"invalidate", "User::a"}, "quotes")
	n.expect(false, []string{"invalidate", "--type", `User::"a"`}, "not the name of an entity type")
	n.expect(false, []string{"invalidate", "--all", "--namespace", "a.>"}, "namespace")
}

func TestCommandsRefuseAStreamThatLosesEvents(t *testing.T) {
	t.Parallel()
	n := newNATSCommands(t)
	g := n.gateway("east", nil)
	js := testenv.JetStream(t, n.url)
	stream := testenv.CLIStream()
	stream.Name, stream.MaxAge = "SHINGLE_default", time.Hour
	testenv.PutStream(t, js, stream)
	testenv.Eventually(t, "the gateway has noticed", func() bool { return g.Status().Problem != "" })
	for _, args := range [][]string{
		n.publish("true"), n.publish("true", "--dry-run"), {"invalidate", "--all"}, {"link", "remove", "one"},
	} {
		n.expect(false, args, "SHINGLE_default", "max_age", "remove the limit")
	}
	n.expect(false, []string{"status", "--format", "text"}, "east cannot follow events", "max_age")
}

func TestCommandsWithAStreamThatStoresQuestionsToo(t *testing.T) {
	t.Parallel()
	n := newNATSCommands(t)
	stream := testenv.CLIStream()
	stream.Subjects = []string{"shingle.>"}
	testenv.PutStream(t, testenv.JetStream(t, n.url), stream)
	n.gateway("east", nil)
	n.expect(true, n.publish("principal.banned", "--wait"), "principal.staff", "east")
	n.expect(true, []string{"link", "add", "one", "--template-id", "viewer", "--principal", `User::"a"`}, "east")
}

func TestPublishStoresAnEditBesideALargeBundle(t *testing.T) {
	t.Parallel()
	n := newNATSCommands(t)
	large := ` }; permit (principal, action, resource) when { "` + strings.Repeat("x", 70_000) + `" == ""`
	n.expect(true, n.publish("principal.staff"+large), "as event 1")
	n.expect(true, n.publish("principal.banned"+large), "as event 2")
	store, err := testenv.JetStream(t, n.url).ObjectStore(t.Context(), "SHINGLE_default")
	if err != nil {
		t.Fatal(err)
	}
	if objects, err := store.List(t.Context()); err != nil || !strings.Contains(objects[0].Metadata["shingle-edit-1"], "principal.banned") {
		t.Errorf("got %+v, %v", objects, err)
	}
}
