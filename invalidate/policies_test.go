package invalidate_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/invalidate"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const schema = "entity User; action read appliesTo { principal: User, resource: User };"

var guest = policy.Link{TemplateID: "guest", ID: "g", Principal: types.NewEntityUID("User", `b"ö`)}

// policies returns the nth of many valid policy sets.
func policies(n int) string {
	return fmt.Sprintf(`permit (principal == User::"%d", action, resource); @id("guest") permit (principal == ?principal, action, resource);`, n)
}

func bundleOf(n int) *policy.Bundle {
	return must(policy.Parse([]byte(schema), []byte(policies(n)), nil))
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// program starts on files that hold policies(0), and serves what it is given, unless that is policies(13).
type program struct {
	invalidate.Policies
	serving atomic.Pointer[policy.Bundle]
}

func newProgram(t *testing.T) *program {
	p, dir := &program{}, t.TempDir()
	p.Bundle, p.Files = bundleOf(0), invalidate.Files{Schema: filepath.Join(dir, "schema"), Policies: filepath.Join(dir, "policies")}
	write(t, p.Files.Schema, schema)
	write(t, p.Files.Policies, policies(0))
	p.serving.Store(p.Bundle)
	p.Swap = func(_ context.Context, b *policy.Bundle) error {
		if b.Version() == bundleOf(13).Version() {
			return errors.New("not thirteen")
		}
		p.serving.Store(b)
		return nil
	}
	return p
}

func (p *program) serves(b *policy.Bundle) bool { return p.serving.Load().Version() == b.Version() }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func TestAProgramAndAGatewayServeTheSameBundle(t *testing.T) {
	t.Parallel()
	n, p, ctx := testenv.StartNATS(t), newProgram(t), t.Context()
	gateway := must(follow.Start(follow.Options{NATS: bus.Config{URL: n.URL}, Bundle: bundleOf(0), Accept: newProgram(t).Swap}))
	defer gateway.Close()
	<-gateway.Ready()
	client, publisher := open(t, n.URL), open(t, n.URL)
	<-must(client.KeepCurrent(p.Policies, nil, 0))
	if fleet := must(gateway.LiveGateways(ctx)); len(fleet) != 2 {
		t.Errorf("the gateway sees %+v, want itself and the program", fleet)
	}

	expect := func(sequence uint64, refusal string, want *policy.Bundle) {
		t.Helper()
		if err := publisher.Await(ctx, sequence); refusal != "" {
			wantError(t, err, refusal)
		} else if err != nil {
			t.Error(err)
		}
		if !p.serves(want) || gateway.Status().Version != want.Version() {
			t.Fatalf("after event %d the program serves %s and the gateway %s, want %s", sequence, p.serving.Load().Version(), gateway.Status().Version, want.Version())
		}
	}
	linked := must(bundleOf(1).Link(guest))
	expect(must(publisher.Publish(ctx, bundleOf(1))), "", bundleOf(1))
	expect(must(publisher.Link(ctx, guest)), "", linked)
	expect(must(publisher.Publish(ctx, bundleOf(13))), "refused it: not thirteen", linked)
	expect(must(publisher.Unlink(ctx, "other")), "there is no link", linked)
	expect(must(publisher.Unlink(ctx, guest.ID)), "", bundleOf(1))

	conn := must(bus.Dial(ctx, bus.Config{URL: n.URL}))
	defer conn.Close()
	write(t, p.Files.Policies, policies(2))
	must(conn.Publish(ctx, bus.Policy, []byte("{}")))
	testenv.Eventually(t, "the program has read its files again", func() bool { return p.serves(bundleOf(2)) })

	client.Close()
	if fleet := must(gateway.LiveGateways(ctx)); len(fleet) != 1 {
		t.Errorf("after Close the gateway sees %+v, want only itself", fleet)
	}
}

func TestAProgramIsReadyOnlyOnTheNewestBundle(t *testing.T) {
	t.Parallel()
	n, p := testenv.StartNATS(t), newProgram(t)
	publisher := open(t, n.URL)
	wantError(t, publisher.Await(t.Context(), must(publisher.Publish(t.Context(), bundleOf(1)))), "no gateway is live")
	n.Kill()

	entities := must(cache.New(loader.Memory{}, cache.Options{}))
	defer func() { _ = entities.Close() }()
	client := open(t, n.URL)
	ready := must(client.KeepCurrent(p.Policies, entities, 0))
	// A gateway that does not require NATS becomes ready on its files. It starts later, so the program has had as long.
	gateway := must(follow.Start(follow.Options{NATS: bus.Config{URL: n.URL}, Bundle: bundleOf(0), Accept: newProgram(t).Swap}))
	<-gateway.Ready()
	gateway.Close()
	select {
	case <-ready:
		t.Fatal("the program is ready while NATS is down")
	default:
	}
	if !entities.Stats().Degraded {
		t.Error("the cache is trusted while NATS is down")
	}

	n.Start(t)
	if <-ready; !p.serves(bundleOf(1)) {
		t.Error("the program is ready on its files")
	}
	testenv.Eventually(t, "the cache is current", func() bool { return !entities.Stats().Degraded })
	uids := []types.EntityUID{guest.Principal}
	if must(entities.Load(t.Context(), uids)); entities.Stats().Entries != 1 {
		t.Fatalf("nothing is cached: %+v", entities.Stats())
	}
	must(client.Entities(t.Context(), uids...))
	testenv.Eventually(t, "the event has removed the entry", func() bool { return entities.Stats().Entries == 0 })
}

// logLines passes on each line that is logged.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func TestWatchFilesKeepsTheLastGoodBundle(t *testing.T) {
	t.Parallel()
	p, logged := newProgram(t), make(logLines, 100)
	defer must(invalidate.WatchFiles(p.Policies, slog.New(slog.NewTextHandler(logged, nil))))()
	for _, step := range []struct {
		text, log string
		want      int
	}{
		{policies(1), "serving new policies", 1}, {"permit (", p.Files.Policies, 1}, {policies(13), "not thirteen", 1}, {policies(2), "serving new policies", 2},
	} {
		write(t, p.Files.Policies, step.text)
		if line := <-logged; !strings.Contains(line, step.log) || !p.serves(bundleOf(step.want)) {
			t.Fatalf("after writing %q: logged %q, want %q and bundle %d", step.text, line, step.log, step.want)
		}
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	t.Parallel()
	client, good := open(t, testenv.StartNATS(t).URL), newProgram(t).Policies
	for message, p := range map[string]invalidate.Policies{
		"Swap":  {Bundle: good.Bundle, Files: good.Files},
		"paths": {Bundle: good.Bundle, Files: invalidate.Files{Schema: good.Files.Schema}, Swap: good.Swap},
		"read":  {Files: good.Files, Swap: good.Swap},
	} {
		_, err := client.KeepCurrent(p, nil, 0)
		wantError(t, err, message)
		_, err = invalidate.WatchFiles(p, nil)
		wantError(t, err, message)
	}
	_, err := invalidate.WatchFiles(invalidate.Policies{Swap: good.Swap}, nil)
	wantError(t, err, "no Files")
	_, err = client.KeepCurrent(good, nil, 1)
	wantError(t, err, "staleness")
	_, err = client.Publish(t.Context(), nil)
	wantError(t, err, "no bundle")
	_, err = client.Link(t.Context(), policy.Link{TemplateID: "guest", ID: "g", Principal: types.NewEntityUID("User", "\xff")})
	wantError(t, err, "UTF-8")
	_, err = client.Unlink(t.Context(), "\xff")
	wantError(t, err, "UTF-8")
	client.Close()
	_, err = client.KeepCurrent(good, nil, 0)
	wantError(t, err, "open")
}

func TestTheCodeOfTheEmbeddingPageIsCompiled(t *testing.T) {
	unindent := func(text []byte) string { return strings.ReplaceAll(string(text), "\t", "") }
	examples := unindent(must(os.ReadFile("embedding_test.go"))) + unindent(must(os.ReadFile("watch_example_test.go")))
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllSubmatch(must(os.ReadFile("../docs/embedding.md")), -1)
	if len(blocks) == 0 {
		t.Fatal("the page has no code")
	}
	for _, block := range blocks {
		if !strings.Contains(examples, unindent(block[1])) {
			t.Errorf("this is in no example:\n%s", block[1])
		}
	}
}
