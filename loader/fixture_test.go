package loader_test

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func TestMain(m *testing.M) {
	if behaviour := os.Getenv(childBehaviour); behaviour != "" {
		runChild(behaviour)
		return
	}
	goleak.VerifyTestMain(m)
}

const schemaText = `
entity Group in [Group];
entity User in [Group] { level: Long, addr?: ipaddr, profile?: { dept: String } } tags String;
entity Doc { owner: User, public: Bool, readers?: Set<User> };
action view appliesTo { principal: User, resource: Doc };`

const entitiesText = `[
{"uid": {"type": "User", "id": "ana"}, "attrs": {"level": 9223372036854775807, "addr": "10.0.0.1", "profile": {"dept": "ops"}},
 "parents": [{"type": "Group", "id": "staff"}], "tags": {"site": "north"}},
{"uid": {"type": "User", "id": "Zoë \"z\""}, "attrs": {"level": 1}, "parents": []},
{"uid": {"type": "User", "id": ""}, "attrs": {"level": 0}, "parents": []},
{"uid": {"type": "Group", "id": "staff"}, "attrs": {}, "parents": [{"type": "Group", "id": "all"}]},
{"uid": {"type": "Group", "id": "all"}, "attrs": {}, "parents": [{"type": "Group", "id": "staff"}]},
{"uid": {"type": "Doc", "id": "plan"}, "parents": [],
 "attrs": {"owner": {"type": "User", "id": ""}, "public": false, "readers": [{"type": "User", "id": "ana"}, {"type": "User", "id": ""}]}}
]`

var (
	ana    = types.NewEntityUID("User", "ana")
	nobody = types.NewEntityUID("User", "nobody")
	plan   = types.NewEntityUID("Doc", "plan")
	viewIt = engine.Request{Principal: ana, Action: types.NewEntityUID("Action", "view"), Resource: plan}

	testSchema = must(policy.ParseSchema("schema", []byte(schemaText)))
	testData   = must(loader.ParseEntities("entities", []byte(entitiesText), testSchema))
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func allOf(memory loader.Memory) []types.Entity { return slices.Collect(maps.Values(memory)) }

// closing returns a function that takes the results of opening a store, and closes it with the test.
func closing(t *testing.T) func(loader.Store, error) loader.Store {
	return func(store loader.Store, err error) loader.Store {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if err := store.Close(); err != nil {
				t.Error(err)
			}
		})
		return store
	}
}

// engineWhen returns an engine whose one policy permits on the condition.
func engineWhen(l loader.SimpleEntityLoader, condition string) *engine.Engine {
	bundle := must(policy.Parse([]byte(schemaText), []byte("permit (principal, action, resource) when { "+condition+" };"), nil))
	return must(engine.New(bundle, l, engine.Options{}))
}

func wantAllow(t *testing.T, e *engine.Engine, allow bool) {
	t.Helper()
	if result, err := e.Authorize(t.Context(), viewIt); err != nil || result.Allow != allow || len(result.Errors) > 0 {
		t.Fatalf("got %+v, %v; want allow = %t", result, err, allow)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got %v\nwant an error with %q", err, part)
		}
	}
}

func loadAna(t *testing.T, l loader.SimpleEntityLoader) error {
	t.Helper()
	got, err := l.Load(t.Context(), []types.EntityUID{ana})
	if err == nil && (len(got) != 1 || !got[0].Equal(testData[ana])) {
		t.Errorf("got %v, want %v", got, testData[ana])
	}
	return err
}

func wantAna(t *testing.T, l loader.SimpleEntityLoader) {
	t.Helper()
	if err := loadAna(t, l); err != nil {
		t.Fatal(err)
	}
}
