package bundle_test

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

const (
	pinnedSchema = `namespace App {
  entity Level enum ["low", "high"];
  entity Team in [Team];
  entity User in [Team] { name: String, age?: Long, level: Level, nets: Set<ipaddr>, home: { city: String } } tags Bool;
  action all;
  action view in [all] appliesTo { principal: User, resource: Team, context: { now: datetime } };
}`
	pinnedPolicies = `@id("everything") @note("é")
permit (principal is App::User in App::Team::"t", action in [App::Action::"all"], resource == App::Team::"u")
when { principal has age && (principal.age + 1) * 2 - -principal.age >= 3 || principal.name like "a*\*" }
when { if principal.hasTag("x") then principal.getTag("x") else principal.home != {city: principal.name} }
when { [1, 2].contains(1) && [principal].containsAll([principal]) && principal.nets.containsAny([ip("::1")]) }
when { 1 < 2 && 1 <= 2 && 2 > 1 && resource is App::Team in resource && action == action && {a: true}.a }
unless { principal.nets.isEmpty() || context.now.toTime() == duration("1h") };
forbid (principal == ?principal, action, resource in ?resource);`
	pinnedLinks = `[{"template_id": "policy1", "link_id": "l", "args": {"?principal": "App::User::\"a\"", "?resource": "App::Team::\"t\""}}]`
)

// pinned applies the replacements to all three inputs.
func pinned(replacements ...string) bundle.Inputs {
	change := strings.NewReplacer(replacements...).Replace
	from := sources(change(pinnedPolicies), change(pinnedLinks))
	from.Schema.Data = []byte(change(pinnedSchema))
	return from
}

// Gateways of different releases compare versions, and callers store them. The policy uses every operator.
func TestVersionIsPinned(t *testing.T) {
	if got, want := compile(t, pinned(), nil).Version(), "858fc035dab04ac3f735e5706232d635"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestVersionFollowsContentAlone(t *testing.T) {
	base := compile(t, pinned(), nil).Version()
	for _, c := range []struct {
		old, new string
		same     bool
	}{
		{"\n", "\r\n\r\n", true},
		{"when {", "// why\nwhen\u00a0{", true},
		{"[1, 2]", "[2, 1]", true},
		{"forbid", `@id("policy1") forbid`, true},
		{`"App::User::\"a\""`, `{"type": "App::User", "id": "a"}`, true},
		{"permit", "forbid", false},
		{"unless", "when", false},
		{"everything", "all", false},
		{`"é"`, `"e"`, false},
		{`a*\*`, `a\**`, false},
		{"::1", "::2", false},
		{"resource in ?resource", "resource == ?resource", false},
		{`\"a\"`, `\"b\"`, false},
		{`"l"`, `"m"`, false},
		{`"high"`, `"top"`, false},
	} {
		if same := compile(t, pinned(c.old, c.new), nil).Version() == base; same != c.same {
			t.Errorf("%q for %q: same version: %t", c.new, c.old, same)
		}
	}
}

func republish(t testing.TB, b *bundle.Bundle) bundle.Inputs {
	t.Helper()
	links, err := json.Marshal(append([]bundle.Link{}, b.Links()...))
	if err != nil {
		t.Fatal(err)
	}
	from := sources(b.Text(), string(links))
	from.Schema.Data = []byte(b.Schema().Text())
	return from
}

func TestBundlesDecideAsTheirTextAndSurviveRepublishing(t *testing.T) {
	gen.Agree(t, 100, gen.Options{}, func(t *testing.T, c *gen.Case) gen.Decider {
		b := compile(t, republish(t, (*bundle.Bundle)(c.Bundle)), nil)
		if b.Version() != c.Bundle.Version() {
			t.Errorf("the version changed:\n%s", b.Text())
		}
		set, entities := cedar.NewPolicySet(), c.Entities.Clone()
		for p := range b.Policies() {
			set.Add(cedar.PolicyID(p.ID), p.Cedar())
		}
		for _, action := range gen.Actions() {
			entities[action.UID] = action
		}
		return func(request types.Request) (gen.Answer, error) {
			return gen.AnswerOf(cedar.Authorize(set, entities, request)), nil
		}
	})
}

func ids(policies []*bundle.Policy) string {
	var names []string
	for _, p := range policies {
		names = append(names, p.ID)
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func TestRecompilingSharesWhatDidNotChange(t *testing.T) {
	const (
		policies = `@id("a") permit (principal, action, resource) when { 1 < 2 };
			@id("t") permit (principal in ?principal, action, resource) when { 2 < 3 };
			forbid (principal, action, resource) when { 3 < 4 };`
		links = `[{"template_id": "t", "link_id": "l", "args": {"?principal": "Group::\"g\""}}]`
	)
	previous := compile(t, sources(policies, links), nil)
	for _, c := range []struct{ old, new, added, removed string }{
		{"when", "// a comment\nwhen", "", ""},
		{"1 < 2", "1 < 5", "a", "a"},
		{"2 < 3", "2 < 5", "l", "l"},
		{`\"g\"`, `\"h\"`, "l", "l"},
		{`@id("a")`, `permit (principal, action, resource); @id("a")`, "policy0 policy3", "policy2"},
	} {
		from := sources(strings.ReplaceAll(policies, c.old, c.new), strings.ReplaceAll(links, c.old, c.new))
		next := compile(t, from, previous)
		if added, removed := next.Changes(previous); ids(added) != c.added || ids(removed) != c.removed {
			t.Errorf("%s: added %q, removed %q", c.new, ids(added), ids(removed))
		}
		if next.Version() != compile(t, from, nil).Version() {
			t.Errorf("%s: the version depends on the previous bundle", c.new)
		}
	}
}

func TestANewSchemaValidatesEverythingAgain(t *testing.T) {
	_, err := bundle.Compile(pinned("age?: Long, ", "age?: String, "), compile(t, pinned(), nil))
	if err == nil || !strings.Contains(err.Error(), "expected Long but saw String") {
		t.Errorf("got %v", err)
	}
}

func TestLinkAndUnlink(t *testing.T) {
	base := compile(t, pinned(), nil)
	link := bundle.Link{TemplateID: "policy1", ID: "new", Principal: types.NewEntityUID("App::User", "\"); permit(\n"), Resource: types.NewEntityUID("App::Team", "t")}
	linked, err := base.Link(link)
	if err != nil {
		t.Fatal(err)
	}
	if base.Policy("new") != nil || linked.Policy("new").Principal.Entity != link.Principal {
		t.Error("the link is not in just the new bundle")
	}
	if compile(t, republish(t, linked), nil).Version() != linked.Version() || linked.Version() == base.Version() {
		t.Error("the version is not that of a file with the link")
	}
	if again, err := linked.Link(link); again != linked || err != nil {
		t.Errorf("linking twice: %v", err)
	}
	for _, link.ID = range []string{"l", "everything", "policy1", ""} {
		if _, err := linked.Link(link); err == nil {
			t.Errorf("the id %q was accepted", link.ID)
		}
	}
	if unlinked, err := linked.Unlink("new"); err != nil || unlinked.Version() != base.Version() {
		t.Errorf("unlinking did not restore the version: %v", err)
	}
	if _, err := linked.Unlink("everything"); !errors.Is(err, bundle.ErrNoLink) {
		t.Errorf("unlinking a static policy: %v", err)
	}
}
