package manifest

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

var (
	view     = RequestType{Principal: "User", Action: types.NewEntityUID("Action", "view"), Resource: "Doc"}
	userRun  = RequestType{Principal: "User", Action: types.NewEntityUID("Action", "run"), Resource: "Folder"}
	robotRun = RequestType{Principal: "Robot", Action: userRun.Action, Resource: "Folder"}
)

func read(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func compileWith(t testing.TB, schemaText []byte, policies string, previous *bundle.Bundle) *bundle.Bundle {
	t.Helper()
	b, err := bundle.Compile(bundle.Inputs{
		Schema:   bundle.File{Name: "schema", Data: schemaText},
		Policies: []bundle.File{{Name: "policies", Data: []byte(policies)}},
	}, previous)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func compile(t testing.TB, policies string) *bundle.Bundle {
	t.Helper()
	return compileWith(t, read(t, "schema.cedarschema"), policies, nil)
}

func onView(condition string) string {
	return `permit (principal, action == Action::"view", resource) when { ` + condition + ` };`
}

// uses lists the lines of a request type, without their policies.
func uses(m *Manifest, request RequestType) string {
	lines, _ := m.summary(request)
	texts := make([]string, len(lines))
	for i, line := range lines {
		texts[i] = line.Path + ": " + line.Use
	}
	return strings.Join(texts, "; ")
}

func TestPathsOfEachConstruct(t *testing.T) {
	for _, c := range []struct {
		condition, want string
		rounds          int
	}{
		{`principal == User::"a"`, ``, 0},
		{`resource.owner.org.suspended`, `resource.owner.org.suspended: value`, 3},
		{`principal["full name"] like "a*"`, `principal["full name"]: value`, 1},
		{`principal.address.landlord.level > -principal.level * 2`, `principal.address.landlord.level: value; principal.level: value`, 2},
		{`principal has address.zip`, `principal.address: exists; principal.address.zip: exists`, 1},
		{`principal has boss && principal.boss is User`, `principal.boss: exists; principal.boss: value`, 1},
		{`principal.address == resource.owner.address`, `principal.address: every field; resource.owner.address: every field`, 2},
		{`resource.owner is User && resource.owner == principal`, `resource.owner: value`, 1},
		{`context.device.owner.level > 1 && context.mfa`, `context.device.owner.level: value; context.mfa: value`, 1},
		{`context == context`, `context: every field`, 0},
		{`context.from.isInRange(resource.network)`, `resource.network: value; context.from: value`, 1},
		{`Org::"hq".suspended`, `Org::"hq".suspended: value`, 1},
		{`{a: User::"x", b: User::"y"}.a.level > 1`, `User::"x".level: value`, 1},
		{`{a: resource.owner, b: principal.address}.a.level > 1`, `principal.address: exists; resource.owner.level: value`, 2},
		{`{a: resource.labels} has a`, `resource.labels: exists`, 1},
		{`{a: resource.labels} == {a: context.labels}`, `resource.labels: every member; context.labels: every member`, 1},
		{`(if resource.public then principal else context.via).level > 1`, `principal.level: value; resource.public: value; context.via.level: value`, 1},
		{`[principal.address].contains(resource.owner.address)`, `principal.address: every field; resource.owner.address: every field`, 2},
		{`resource.readers.contains(principal)`, `resource.readers: contains principal`, 1},
		{`resource.readers.contains(resource.owner)`, `resource.owner: value; resource.readers: contains resource.owner`, 2},
		{`resource.labels.containsAll(principal.labels)`, `principal.labels: every member; resource.labels: contains members of principal.labels`, 2},
		{`context.labels.containsAny(resource.labels)`, `resource.labels: contains members of context.labels; context.labels: every member`, 1},
		{`context.labels.containsAll(resource.labels)`, `resource.labels: every member; context.labels: contains members of resource.labels`, 1},
		{`resource.labels.isEmpty()`, `resource.labels: is empty`, 1},
		{`principal in resource.teams`, `principal: in resource.teams; resource.teams: every member`, 1},
		{`resource.owner is User in Group::"g"`, `resource.owner: value; resource.owner: in Group::"g"`, 1},
		{`Group::"g" in principal.org`, `principal.org: value; Group::"g": in principal.org`, 1},
		{`principal.hasTag("a") && principal.getTag("a") == "b"`, `principal.getTag("a"): exists; principal.getTag("a"): value`, 1},
		{
			`resource.folder.hasTag(principal.org.name) && resource.folder.getTag(principal.org.name).level > 1`,
			`principal.org.name: value; resource.folder.getTag(principal.org.name): exists; resource.folder.getTag(principal.org.name).level: value`, 4,
		},
		{`false && resource.public`, ``, 0},
		{`resource.public && false && context.mfa`, `resource.public: value`, 1},
		{`(resource.public || true) || context.mfa`, `resource.public: value`, 1},
		{`if !(principal is Robot) then context.mfa else resource.public`, `context.mfa: value`, 0},
		{`principal == Robot::"r" && resource.public`, ``, 0},
		{`principal != User::"a" && resource.public`, `resource.public: value`, 1},
		{`Action::"view" != action && resource.public`, ``, 0},
		{`context.mfa && action in [Action::"run", Action::"all"] || resource.public`, `action: in Action::"all"; resource.public: value; context.mfa: value`, 1},
		{`action in Action::"view" || resource.public`, ``, 0},
		{`[Action::"view"].contains(action) || resource.public`, ``, 0},
		{`action in (if context.mfa then Action::"read" else Action::"run")`, `action: in if context.mfa then Action::"read" else Action::"run"; context.mfa: value`, 0},
		// A store may hold what the schema does not declare.
		{`resource has draft && resource.public`, `resource.draft: exists; resource.public: value`, 1},
		{`resource.owner is Robot && resource.public`, `resource.owner: value; resource.public: value`, 1},
	} {
		t.Run(c.condition, func(t *testing.T) {
			m := compute(compile(t, onView(c.condition)))
			if got := uses(m, view); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
			if _, rounds := m.summary(view); rounds != c.rounds {
				t.Errorf("%d rounds, want %d", rounds, c.rounds)
			}
			checkRoundTrip(t, m)
		})
	}
}

func checkRoundTrip(t *testing.T, m *Manifest) *Manifest {
	t.Helper()
	parsed, err := Parse(m.encode())
	if err != nil {
		t.Fatalf("%v\n%s", err, m.encode())
	}
	if !bytes.Equal(parsed.encode(), m.encode()) {
		t.Errorf("the JSON changed:\n%s\n%s", m.encode(), parsed.encode())
	}
	if diff := cmp.Diff(m.Text(), parsed.Text()); diff != "" {
		t.Errorf("the text changed:\n%s", diff)
	}
	return parsed
}

func TestPathsByRequestType(t *testing.T) {
	for _, c := range []struct{ policy, view, userRun, robotRun string }{
		{`permit (principal is Robot, action, resource) when { principal.level > 1 };`, ``, ``, `principal.level: value`},
		{`permit (principal, action, resource == Doc::"d") when { resource.public };`, `resource.public: value`, ``, ``},
		{`permit (principal, action in Action::"read", resource);`, `action: in Action::"read"`, ``, ``},
		{`permit (principal, action in [Action::"view", Action::"all"], resource is Folder);`, ``, `action: in Action::"all"`, `action: in Action::"all"`},
		{`permit (principal in Group::"g", action == Action::"run", resource);`, ``, `principal: in Group::"g"`, `principal: in Group::"g"`},
		{`permit (principal, action, resource) when { resource is Doc && resource.public };`, `resource.public: value`, ``, ``},
		{`permit (principal, action, resource) when { action == Action::"run" && principal is User && principal.level > 1 };`, ``, `principal.level: value`, ``},
		{`permit (principal, action, resource) when { action != Action::"run" && principal.level > 1 };`, `principal.level: value`, ``, ``},
		{`permit (principal, action, resource) unless { resource is Doc } when { principal.level > 1 };`, ``, `principal.level: value`, `principal.level: value`},
		{`permit (principal, action, resource) when { (action == Action::"view" || action in Action::"run") && principal is User && principal.level > 1 };`, `principal.level: value`, `principal.level: value`, ``},
		{`permit (principal, action, resource) when { (action == Action::"view" || principal is Robot) && principal.level > 1 };`, `principal.level: value`, ``, `principal.level: value`},
		// The first operand may fail, and that shows in the answer whatever the action.
		{`permit (principal, action, resource) when { principal.level > 1 && action == Action::"view" };`, `principal.level: value`, `principal.level: value`, `principal.level: value`},
	} {
		m := compute(compile(t, c.policy))
		got := [...]string{uses(m, view), uses(m, userRun), uses(m, robotRun)}
		if want := [...]string{c.view, c.userRun, c.robotRun}; got != want {
			t.Errorf("%s\ngot  %q\nwant %q", c.policy, got, want)
		}
	}
}

// nestedIfs has 2^depth ways through it, and depth+1 leaves.
func nestedIfs(depth int) string {
	subject := "principal"
	for i := range depth {
		subject = fmt.Sprintf(`{a: if context.mfa then %s else User::"%d", b: 1}.a.address.landlord`, subject, i)
	}
	return onView(subject + ".level > 1")
}

func TestNestingGivesOnePathForEachLeaf(t *testing.T) {
	const depth = 60
	if lines, _ := compute(compile(t, nestedIfs(depth))).summary(view); len(lines) != depth+2 {
		t.Errorf("%d lines, want %d", len(lines), depth+2)
	}
}

func TestBodiesAreAnalysedOnce(t *testing.T) {
	const kept = `@id("kept") permit (principal, action, resource) when { principal.level > 1 || resource is Doc || Org::"o".suspended };`
	analyses := func(b *bundle.Bundle) map[any]*accessPath {
		compute(b)
		found := map[any]*accessPath{}
		for key, value := range b.Policy("kept").Body.Analyses.Range {
			if paths, is := value.([]*accessPath); is {
				found[key] = paths[0]
			}
		}
		return found
	}
	first := compile(t, kept)
	before := analyses(first)
	if len(before) != 2 {
		t.Fatalf("%d analyses for three request types, of which the policy can tell two apart", len(before))
	}
	after := analyses(compileWith(t, read(t, "schema.cedarschema"), onView("resource.public")+kept, first))
	for key, path := range before {
		if after[key] != path {
			t.Error("a policy that did not change was analysed again")
		}
	}
}

func TestLinksDoNotGrowTheManifest(t *testing.T) {
	b := compile(t, `@id("share") permit (principal == ?principal, action, resource in ?resource) when { principal.level > 1 };`)
	sizes := map[int]bool{}
	for i := range 500 {
		id := fmt.Sprint(i)
		var err error
		if b, err = b.Link(bundle.Link{
			TemplateID: "share", ID: id, Principal: types.NewEntityUID("User", types.String(id)), Resource: types.NewEntityUID("Folder", types.String(id)),
		}); err != nil {
			t.Fatal(err)
		}
		if b.Len()%100 == 0 {
			sizes[len(compute(b).encode())] = true
		}
	}
	m := compute(b)
	if len(sizes) != 1 || !strings.Contains(m.Text(), "in a linked Folder  share (500 links)") || uses(m, robotRun) != "" {
		t.Errorf("sizes %v, text:\n%s", sizes, m.Text())
	}
}
