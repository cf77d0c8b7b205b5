package router_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// fakesKey finds, in the context of Open, the fakes that blocks of `kind: fake` stand for.
type fakesKey struct{}

type fakes map[string]loader.SimpleEntityLoader

func TestMain(m *testing.M) {
	loader.Register("fake", func(ctx context.Context, _ map[string]any, env loader.Env) (loader.SimpleEntityLoader, error) {
		given, _ := ctx.Value(fakesKey{}).(fakes)
		if given == nil {
			return loader.Memory{}, nil
		}
		return given[env.Name], nil
	})
	goleak.VerifyTestMain(m)
}

var (
	testSchema, _ = schema.Parse("schema", []byte(`
		entity Color enum ["red"]; entity Anyone; entity User { level: Long }; entity Doc { owner: User };`))
	ana  = types.NewEntityUID("User", "ana")
	plan = types.NewEntityUID("Doc", "plan")
)

const twoFakes = `{users: {kind: fake, types: [User]}, docs: {kind: fake, types: [Doc]}}`

// fake is a source that a test scripts.
type fake struct {
	loader.Func
	fetch  func(context.Context, *facts.Query) ([]*facts.Entity, error)
	closed bool
}

func (f *fake) Fetch(ctx context.Context, q *facts.Query) ([]*facts.Entity, error) {
	return f.fetch(ctx, q)
}

func (f *fake) Close() error {
	f.closed = true
	return nil
}

// database maps documents, and has no owners.
type database struct{ loader.Memory }

func (database) Fetch(context.Context, *facts.Query) ([]*facts.Entity, error) { return nil, nil }
func (database) EntityTypes() []types.EntityType                              { return []types.EntityType{"Doc"} }

func (database) Serves(_ *schema.Schema, reads []facts.TypePart) error {
	return fmt.Errorf("cannot serve %d reads", len(reads))
}

func tryOpen(t *testing.T, text string, given fakes, options router.Options) (*router.Router, error) {
	t.Helper()
	var blocks map[string]yaml.Node
	if err := yaml.Unmarshal([]byte(text), &blocks); err != nil {
		t.Fatal(err)
	}
	options.Schema = (*policy.Schema)(testSchema)
	return router.Open(context.WithValue(t.Context(), fakesKey{}, given), blocks, options)
}

func open(t *testing.T, text string, given fakes, options router.Options) *router.Router {
	t.Helper()
	r, err := tryOpen(t, text, given, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func fetch(t *testing.T, source facts.Source, uids ...types.EntityUID) ([]*facts.Entity, error) {
	query := &facts.Query{Schema: testSchema}
	for _, uid := range uids {
		query.Needs = append(query.Needs, facts.Need{UID: uid, Parts: facts.WholeEntity})
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return source.Fetch(ctx, query)
}

func wantError(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v\nwant an error with %q", err, says)
	}
}

func TestSourcesAreAskedTogetherForTheirOwnTypes(t *testing.T) {
	var both sync.WaitGroup
	both.Add(2)
	// Each waits for the other, and claims that the other's entity is absent.
	meeting := func(other types.EntityUID) *fake {
		return &fake{fetch: func(_ context.Context, q *facts.Query) ([]*facts.Entity, error) {
			both.Done()
			both.Wait()
			return []*facts.Entity{facts.Whole(q.Schema, types.Entity{UID: q.Needs[0].UID}), facts.Absent(q.Schema, other)}, nil
		}}
	}
	calls := make(chan string, 2)
	observe := func(ctx context.Context, source string, needs int) (context.Context, func(error)) {
		return ctx, func(err error) { calls <- fmt.Sprintf("%s %d %v", source, needs, err) }
	}
	r := open(t, `{users: {kind: fake, types: [User]}, rest: {kind: fake}}`, fakes{"users": meeting(plan), "rest": meeting(ana)}, router.Options{Observe: observe})
	found, err := fetch(t, r, ana, plan)
	if err != nil || len(found) != 2 || !found[0].Exists || !found[1].Exists {
		t.Fatalf("got %v, %v", found, err)
	}
	if got := slices.Sorted(slices.Values([]string{<-calls, <-calls})); !slices.Equal(got, []string{"rest 1 <nil>", "users 1 <nil>"}) {
		t.Errorf("observed %q", got)
	}
}

func TestOneFailureFailsTheRoundAndNamesItsSource(t *testing.T) {
	waiting := &fake{fetch: func(ctx context.Context, _ *facts.Query) ([]*facts.Entity, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}}
	panicking := &fake{fetch: func(context.Context, *facts.Query) ([]*facts.Entity, error) { panic("oops") }}
	_, err := fetch(t, open(t, twoFakes, fakes{"users": panicking, "docs": waiting}, router.Options{}), ana, plan)
	wantError(t, err, `source "users": the loader panicked: oops`)
}

func TestARestartIsPassedOnAndCancelsNoOtherSource(t *testing.T) {
	restarting := &fake{fetch: func(context.Context, *facts.Query) ([]*facts.Entity, error) { return nil, facts.ErrRestart }}
	slow := &fake{fetch: func(ctx context.Context, _ *facts.Query) ([]*facts.Entity, error) {
		time.Sleep(20 * time.Millisecond)
		return nil, ctx.Err()
	}}
	if _, err := fetch(t, open(t, twoFakes, fakes{"users": restarting, "docs": slow}, router.Options{}), ana, plan); !errors.Is(err, facts.ErrRestart) {
		t.Errorf("got %v", err)
	}
}

func TestATypeWithNoSource(t *testing.T) {
	r := open(t, `db: {kind: fake}`, fakes{"db": database{}}, router.Options{})
	_, err := fetch(t, r, plan, ana)
	wantError(t, err, "no source serves the entity type `User`")
	if found, err := fetch(t, r, types.NewEntityUID("Color", "red"), types.NewEntityUID("Anyone", "")); err != nil || len(found) != 2 {
		t.Errorf("types with no data: got %v, %v", found, err)
	}
	var reads []facts.TypePart
	for _, name := range []types.EntityType{"Color", "Anyone", "Action", "User", "User", "Doc"} {
		reads = append(reads, facts.TypePart{Type: name, Policy: "p"})
	}
	const want = "policy `p` reads entities of type `User`, which no source serves; map it, or add it to a source's `types`\n" +
		`source "db": cannot serve 1 reads`
	if err := r.Serves(testSchema, reads); err == nil || err.Error() != want {
		t.Errorf("got %v\nwant %s", err, want)
	}
	if r.Route("User") != nil || r.Route("Doc") == nil {
		t.Error("Route disagrees with the mapping")
	}
}

func TestBadConfigurations(t *testing.T) {
	for text, says := range map[string]string{
		"a: file":                                        `source "a": line 1: expected a block`,
		"a: {path: x}":                                   "`kind` must say",
		"a:\n  kind: htpp":                               "line 2: unknown kind \"htpp\": the kinds are exec, fake, file, http; did you mean `http`?",
		"a:\n  kind: http\n  uri: x":                     "line 3: unknown key \"uri\"; did you mean `url`?",
		"a: {kind: http}":                                "`url` must be",
		"a: {kind: http, timeout: 5}":                    "line 1: expected a time such as",
		"a: {kind: file}":                                "`path` must name",
		"a: {kind: fake, kind: file}":                    "already defined",
		"a: {kind: fake, types: User}":                   "`types` must be a list",
		"a: {kind: fake, types: []}":                     "`types` must be a list",
		"a: {kind: fake, types: [Usr]}":                  "did you mean `User`?",
		"none: {kind: fake}":                             "opened no loader",
		"db: {kind: fake, types: [User]}":                "which the source does not map",
		"a: &a {kind: fake}\nb: *a":                      `source "b": it needs ` + "`types`",
		"a: &a {kind: fake, types: [Doc]}\ndb: {<<: *a}": "`Doc` is also served by source \"a\"",
	} {
		opened := &fake{}
		_, err := tryOpen(t, text+"\nz: {kind: fake, types: [Anyone]}", fakes{"a": loader.Memory{}, "b": loader.Memory{}, "db": database{}, "z": opened}, router.Options{})
		if wantError(t, err, says); !opened.closed {
			t.Errorf("%s: a source was left open", text)
		}
	}
}

func TestASnapshotKeepsOneStateOfAFile(t *testing.T) {
	dir := t.TempDir()
	write := func(content string) {
		if err := os.WriteFile(filepath.Join(dir, "users.json"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	exists := func(source facts.Source) bool {
		found, err := fetch(t, source, ana)
		if err != nil {
			t.Fatal(err)
		}
		return found[0].Exists
	}
	write(`[{"uid": {"type": "User", "id": "ana"}, "attrs": {"level": 1}, "parents": []}]`)
	r, err := router.Open(t.Context(), map[string]yaml.Node{"file": router.FileBlock("users.json")}, router.Options{Dir: dir, Schema: (*policy.Schema)(testSchema)})
	if err != nil {
		t.Fatal(err)
	}
	view, release := r.Snapshot()
	defer release()
	ids, err := facts.FindLister(view, "User").ListIDs(t.Context(), facts.Listing{Schema: testSchema, Type: "User", Limit: 5})
	if !exists(view) || len(ids) != 1 || err != nil {
		t.Fatalf("the user is not there: listed %q, %v", ids, err)
	}
	if write("[]"); !exists(view) || exists(r) {
		t.Errorf("after the user is deleted, the snapshot has it: %t, and the source: %t", exists(view), exists(r))
	}
}

func TestDigest(t *testing.T) {
	const base = `app: {kind: fake, types: [User], url: "https://me:pw1@one.test/a?tenant=t1&api_key=k1", timeout: 1s,
  headers: {X-Tenant: h1, Authorization: b1}, password: p1, dsn: "user=u1 password=d1"}`
	digest := func(text string) string { return open(t, text, nil, router.Options{}).Digest() }
	for part, counts := range map[string]bool{
		"app": false, "pw1": false, "k1": false, "b1": false, "p1": false, "d1": false, "1s": false,
		"one": true, "t1": true, "h1": true, "u1": true, "User": true,
	} {
		if changed := digest(strings.Replace(base, part, "Doc", 1)) != digest(base); changed != counts {
			t.Errorf("replacing %s: the digest changed = %t", part, changed)
		}
	}
}
