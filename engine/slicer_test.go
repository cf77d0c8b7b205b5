package engine_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

const (
	slicerSchema = `
		entity Org; entity Team in [Team, Org];
		entity User in [Team] { name: String, active: Bool };
		entity Doc { owner: User, readers: Set<User>, labels: Set<String>, body: String } tags String;
		action view appliesTo { principal: User, resource: Doc, context: { key: String } };`
	slicerPolicies = `
		permit (principal, action, resource) when { resource.owner.active && resource.readers.contains(principal) };
		permit (principal in Org::"acme", action, resource) when { resource.labels.contains("a") || resource.labels.contains("z") };
		forbid (principal, action, resource) when { resource.hasTag(context.key) };
		@id("share") permit (principal in ?principal, action, resource);`
	slicerLinks    = `[{"template_id": "share", "link_id": "l", "args": {"?principal": "Team::\"top\""}}]`
	slicerEntities = `[
		{"uid": {"type": "User", "id": "ann"}, "attrs": {"name": "Ann", "active": true}, "parents": [{"type": "Team", "id": "low"}]},
		{"uid": {"type": "User", "id": "bob"}, "attrs": {"name": "Bob", "active": false}, "parents": []},
		{"uid": {"type": "Team", "id": "low"}, "attrs": {}, "parents": [{"type": "Team", "id": "top"}, {"type": "Org", "id": "other"}]},
		{"uid": {"type": "Team", "id": "top"}, "attrs": {}, "parents": [{"type": "Org", "id": "acme"}]},
		{"uid": {"type": "Doc", "id": "d"}, "parents": [], "tags": {"held": "yes", "other": "no"}, "attrs": {
			"owner": {"type": "User", "id": "bob"}, "labels": ["a", "b"], "body": "text",
			"readers": [{"type": "User", "id": "ann"}, {"type": "User", "id": "bob"}]}}]`
)

func slicerFixture(t *testing.T) (*policy.Bundle, loader.Memory, engine.Request) {
	t.Helper()
	b, err := policy.Parse([]byte(slicerSchema), []byte(slicerPolicies), []byte(slicerLinks))
	if err != nil {
		t.Fatal(err)
	}
	store, err := loader.ParseEntities("entities", []byte(slicerEntities), b.Schema())
	if err != nil {
		t.Fatal(err)
	}
	return b, store, engine.Request{
		Principal: types.NewEntityUID("User", "ann"), Action: types.NewEntityUID("Action", "view"), Resource: types.NewEntityUID("Doc", "d"),
		Context: types.NewRecord(types.RecordMap{"key": types.String("held")}),
	}
}

func sliceFromJSON(t *testing.T, b *policy.Bundle, l loader.SimpleEntityLoader, options engine.Options, request engine.Request) (engine.Slice, error) {
	t.Helper()
	slicer, err := slicerFromJSON(t, b, l, options)
	if err != nil {
		t.Fatal(err)
	}
	return slicer.Slice(t.Context(), request, engine.Minimal)
}

func TestSlicerKeepsOnlyWhatIsListed(t *testing.T) {
	b, store, request := slicerFixture(t)
	slice, err := sliceFromJSON(t, b, store, engine.Options{}, request)
	if err != nil {
		t.Fatal(err)
	}
	got := ""
	for _, entity := range slice.Entities {
		got += string(cedarjson.AppendEntity(nil, entity)) + "\n"
	}
	const want = `{"uid":{"type":"Doc","id":"d"},"attrs":{"labels":["a"],"owner":{"__entity":{"type":"User","id":"bob"}},` +
		`"readers":[{"__entity":{"type":"User","id":"ann"}}]},"parents":[],"tags":{"held":"yes"}}
{"uid":{"type":"User","id":"ann"},"attrs":{},"parents":[{"type":"Org","id":"acme"},{"type":"Team","id":"low"},{"type":"Team","id":"top"}]}
{"uid":{"type":"User","id":"bob"},"attrs":{"active":false},"parents":[]}
`
	if got != want || slice.Version != b.Version() {
		t.Errorf("version %s, got\n%swant\n%s", slice.Version, got, want)
	}
}

// inOnly is a store that answers `in` but cannot list parents. None of its entities has an attribute or a tag.
type inOnly struct{ loader.EntityDataSource }

func (inOnly) Exists(context.Context, types.EntityUID) (bool, error) { return true, nil }

func (inOnly) In(_ context.Context, _, ancestor types.EntityUID) (bool, error) {
	return ancestor.ID != "no", nil
}

func TestSlicerOverASourceThatCannotListParents(t *testing.T) {
	_, _, request := slicerFixture(t)
	const static = `
		permit (principal in Team::"a", action, resource); permit (principal in Team::"b", action, resource);
		permit (principal in Team::"no", action, resource); @id("share") permit (principal in ?principal, action, resource);`
	b, err := policy.Parse([]byte(slicerSchema), []byte(static), nil)
	if err != nil {
		t.Fatal(err)
	}
	store, err := loader.FromDataSource(inOnly{}, b.Schema())
	if err != nil {
		t.Fatal(err)
	}
	slice, err := sliceFromJSON(t, b, store, engine.Options{}, request)
	want := types.NewEntityUIDSet(types.NewEntityUID("Team", "a"), types.NewEntityUID("Team", "b"))
	if err != nil || len(slice.Entities) != 1 || !slice.Entities[0].Parents.Equal(want) {
		t.Errorf("got %v, %v", slice.Entities, err)
	}

	if b, err = b.Link(policy.Link{TemplateID: "share", ID: "l", Principal: types.NewEntityUID("Team", "c")}); err != nil {
		t.Fatal(err)
	}
	_, err = sliceFromJSON(t, b, store, engine.Options{}, request)
	if refusal, is := errors.AsType[*engine.Error](err); !is || refusal.Code != engine.Unanswerable {
		t.Errorf("with a link: got %v", err)
	}
}

func TestSlicerNeverCutsASliceShort(t *testing.T) {
	b, store, good := slicerFixture(t)
	bob := types.NewEntityUID("User", "bob")
	atBob := func(entities []types.Entity, err error) loader.Func {
		return func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
			var found []types.Entity
			for _, uid := range uids {
				if uid == bob && err != nil {
					return nil, err
				} else if uid == bob {
					found = append(found, entities...)
				} else if entity, exists := store[uid]; exists {
					found = append(found, entity)
				}
			}
			return found, ctx.Err()
		}
	}
	stale, stranger := good, good
	stale.Version, stranger.Principal = "old", types.NewEntityUID("Team", "low")
	for name, c := range map[string]struct {
		loader  loader.SimpleEntityLoader
		limits  engine.Limits
		request engine.Request
		want    engine.Code
	}{
		"failure in the second round": {atBob(nil, errors.New("down")), engine.Limits{}, good, engine.SourceFailed},
		"missing attribute":           {atBob([]types.Entity{{UID: bob}}, nil), engine.Limits{}, good, engine.BadData},
		"too many entities":           {store, engine.Limits{Entities: 3}, good, engine.OverLimit},
		"too deep":                    {store, engine.Limits{Depth: 1}, good, engine.OverLimit},
		"another version":             {store, engine.Limits{}, stale, engine.VersionMismatch},
		"wrong principal type":        {store, engine.Limits{}, stranger, engine.BadRequest},
	} {
		slice, err := sliceFromJSON(t, b, c.loader, engine.Options{Limits: c.limits}, c.request)
		if refusal, is := errors.AsType[*engine.Error](err); !is || refusal.Code != c.want || slice.Entities != nil {
			t.Errorf("%s: got %v, %v; want %s", name, slice.Entities, err, c.want)
		}
	}
}

func TestSlicerNeedsAManifest(t *testing.T) {
	for _, m := range []*manifest.Manifest{nil, {}} {
		if _, err := engine.NewSlicer(m, loader.Memory{}, engine.Options{}); err == nil || !strings.Contains(err.Error(), "needs a manifest") {
			t.Errorf("got %v", err)
		}
	}
}
