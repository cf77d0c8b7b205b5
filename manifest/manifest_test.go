package manifest_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

func when(id, condition string) string {
	return `@id("` + id + `") permit (principal, action, resource) when { ` + condition + ` };`
}

func TestCompare(t *testing.T) {
	const title = `Action::"view" by User on Document: `
	other, err := policy.Parse([]byte(`entity U; action a appliesTo { principal: U, resource: U };`), nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	owner, deep := compute(when("owner", `resource.owner == principal`)), compute(when("a, b", `resource.owner.org.suspended`))
	for name, c := range map[string]struct {
		before, after *manifest.Manifest
		want          string
	}{
		"renamed": {owner, compute(when("mine", `resource.owner != principal`)), "No request type reads anything more or less.\n"},
		"first":   {nil, owner, title + "one more round (0 -> 1)\n  + now reads `resource.owner` (value) for owner\n"},
		"shallower": {deep, owner, title + "2 rounds fewer (3 -> 1)\n  + now reads `resource.owner` (value) for owner\n" +
			"  - no longer reads `resource.owner.org.suspended` (value) for \"a, b\"\n"},
		"another use": {
			compute(when("p", `resource.readers.isEmpty()`)), compute(when("p", `resource.readers == [principal]`)),
			title + "still 1 round\n  + now reads `resource.readers` (every member) for p\n  - no longer reads `resource.readers` (is empty) for p\n",
		},
		"request type gone": {owner, manifest.Compute(other), title + "one round fewer (1 -> 0)\n  - no longer reads `resource.owner` (value) for owner\n"},
	} {
		if got := manifest.Compare(c.before, c.after).String(); got != c.want {
			t.Errorf("%s: got\n%swant\n%s", name, got, c.want)
		}
	}
}

func TestChangesAsJSON(t *testing.T) {
	got, err := json.Marshal(manifest.Compare(nil, compute(when("p", `resource.body == ""`))))
	const want = `[{"action":{"type":"Action","id":"view"},"principal":"User","resource":"Document",` +
		`"added":[{"path":"resource.body","use":"value","policies":["p"]}],"removed":[],"rounds_before":0,"rounds_after":1}]`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestInsideOtherJSON(t *testing.T) {
	type saved struct{ Manifest *manifest.Manifest }
	m := compute(when("p", `resource.readers.contains(if resource.body like "<*>" then principal else resource.owner)`))
	data, err := json.Marshal(saved{m})
	if err != nil {
		t.Fatal(err)
	}
	var read saved
	if err := json.Unmarshal(data, &read); err != nil {
		t.Fatal(err)
	}
	if read.Manifest.Version() != m.Version() || read.Manifest.Text() != m.Text() {
		t.Errorf("got\n%swant\n%s", read.Manifest.Text(), m.Text())
	}
	if err := json.Unmarshal([]byte(`{"Manifest":{}}`), &read); err == nil || !strings.HasPrefix(err.Error(), `manifest: "format" is missing`) {
		t.Errorf("an empty object gave %v", err)
	}
}
