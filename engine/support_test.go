package engine_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const officeSchema = `
entity Mode enum ["draft", "final"];
entity Org { open: Bool, name: String };
entity Group in [Group];
entity User in [Group] { org: Org, level: Long, nick?: String, home?: { city: String, zip: Long } } tags String;
entity Doc in [Doc] { owner: User, public: Bool, readers: Set<User>, team: Group };
action read;
action view in [read] appliesTo { principal: User, resource: [Doc, Mode], context: { mfa?: Bool, via?: { app: String, hops: Long } } };
action edit appliesTo { principal: User, resource: Doc };
`

const officeEntities = `[
{"uid": "Org::\"o\"", "attrs": {"open": true, "name": "O"}, "parents": []},
{"uid": "Group::\"team\"", "attrs": {}, "parents": ["Group::\"staff\""]},
{"uid": "Group::\"club\"", "attrs": {}, "parents": []},
{"uid": "Group::\"staff\"", "attrs": {}, "parents": ["Group::\"all\""]},
{"uid": "User::\"ann\"", "attrs": {"org": {"type": "Org", "id": "o"}, "level": 3, "home": {"city": "Oslo", "zip": 1}},
 "tags": {"a": "1", "b": "2"}, "parents": ["Group::\"team\"", "Group::\"club\""]},
{"uid": "User::\"bo\"", "attrs": {"org": {"type": "Org", "id": "o"}, "level": 1}, "parents": []},
{"uid": "Doc::\"d\"", "attrs": {"owner": {"type": "User", "id": "bo"}, "public": true, "team": {"type": "Group", "id": "staff"},
 "readers": [{"type": "User", "id": "ann"}, {"type": "User", "id": "bo"}]}, "parents": []}
]`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func uid(text string) types.EntityUID {
	name, id, _ := strings.Cut(text, ":")
	return types.NewEntityUID(types.EntityType(name), types.String(id))
}

func annViewsDoc() engine.Request {
	return engine.Request{Principal: uid("User:ann"), Action: uid("Action:view"), Resource: uid("Doc:d")}
}

func permitWhen(condition string) string {
	return "permit (principal, action, resource is Doc) when { " + condition + " };"
}

// office is a small store that records what it is asked.
type office struct {
	store loader.Memory
	// before, if set, runs at each call, and fails it by returning an error.
	before func(context.Context) error

	mutex sync.Mutex
	calls []string
}

func (o *office) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	var ids []string
	for _, uid := range uids {
		ids = append(ids, string(uid.ID))
	}
	slices.Sort(ids)
	o.mutex.Lock()
	o.calls = append(o.calls, strings.Join(ids, " "))
	o.mutex.Unlock()
	if o.before != nil {
		if err := o.before(ctx); err != nil {
			return nil, err
		}
	}
	return o.store.Load(ctx, uids)
}

// asked lists the ids of each call since it was last used.
func (o *office) asked() string {
	defer func() { o.calls = nil }()
	return strings.Join(o.calls, " | ")
}

func (o *office) set(entity types.EntityUID, name types.String, value types.Value) {
	changed := o.store[entity]
	attrs := changed.Attributes.Map()
	if attrs[name] = value; value == nil {
		delete(attrs, name)
	}
	changed.Attributes = types.NewRecord(attrs)
	o.store[entity] = changed
}

func officeBundle(policies string) *policy.Bundle {
	return must(policy.Parse([]byte(officeSchema), []byte(policies), nil))
}

func newOffice(policies string, options engine.Options) (*engine.Engine, *office) {
	bundle := officeBundle(policies)
	o := &office{store: must(loader.ParseEntities("office", []byte(officeEntities), bundle.Schema()))}
	return must(engine.New(bundle, o, options)), o
}

func sliceJSON(entities []types.Entity) string {
	return string(jsontree.AppendArray(nil, entities, cedarjson.AppendEntity))
}

// brief writes a slice with no more punctuation than a test needs.
func brief(entities []types.Entity) string {
	var lines []string
	for _, entity := range entities {
		line := fmt.Sprintf("%s%s", string(entity.UID.ID), entity.Attributes)
		if entity.Tags.Len() > 0 {
			line += " tags" + entity.Tags.String()
		}
		var parents []string
		for parent := range entity.Parents.All() {
			parents = append(parents, " in "+string(parent.ID))
		}
		slices.Sort(parents)
		lines = append(lines, line+strings.Join(parents, ""))
	}
	return strings.ReplaceAll(strings.Join(lines, "; "), `"`, "")
}

func wantError(t *testing.T, err error, code engine.Code, text string) {
	t.Helper()
	if got, is := errors.AsType[*engine.Error](err); !is || got.Code != code || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %#v (%v), want code %s and %q", got, err, code, text)
	}
}
