package policy_test

import (
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/policy"
)

func TestEntityTypesAreCompleteCopies(t *testing.T) {
	s, err := policy.ParseSchema("app", []byte(`namespace App {
		type Seen = { at: datetime, from?: ipaddr, took: duration };
		entity Color enum ["red"];
		entity Group;
		entity User in [User, Group] { age?: Long, colors: Set<Color>, name: String, ok: Bool, seen: Seen } tags Set<decimal>;
		action view appliesTo { principal: User, resource: Group };
	}`))
	if err != nil {
		t.Fatal(err)
	}
	want := []policy.EntityType{{Name: "App::Color"}, {Name: "App::Group"}, {
		Name: "App::User",
		Attributes: []policy.Attribute{
			{Name: "age", Type: policy.Type{Kind: policy.KindLong}, Optional: true},
			{Name: "colors", Type: policy.Type{Kind: policy.KindSet, Element: &policy.Type{Kind: policy.KindEntity, Entity: "App::Color"}}},
			{Name: "name", Type: policy.Type{Kind: policy.KindString}},
			{Name: "ok", Type: policy.Type{Kind: policy.KindBool}},
			{Name: "seen", Type: policy.Type{Kind: policy.KindRecord, Attributes: []policy.Attribute{
				{Name: "at", Type: policy.Type{Kind: policy.KindDatetime}},
				{Name: "from", Type: policy.Type{Kind: policy.KindIPAddr}, Optional: true},
				{Name: "took", Type: policy.Type{Kind: policy.KindDuration}},
			}}},
		},
		Tags:    &policy.Type{Kind: policy.KindSet, Element: &policy.Type{Kind: policy.KindDecimal}},
		Parents: []types.EntityType{"App::Group", "App::User"},
	}}
	user, found := s.EntityType("App::User")
	if diff := cmp.Diff(want[2], user); !found || diff != "" {
		t.Fatalf("one type (-want +got):\n%s", diff)
	}
	clear(user.Parents)
	clear(user.Attributes[4].Type.Attributes)
	user.Tags.Element.Kind = policy.KindBool
	if diff := cmp.Diff(want, s.EntityTypes()); diff != "" {
		t.Errorf("all types, after a caller changed its copy (-want +got):\n%s", diff)
	}
	for _, name := range []types.EntityType{"User", "App::Action"} {
		if _, found := s.EntityType(name); found {
			t.Errorf("%s is not a declared entity type", name)
		}
	}
}
