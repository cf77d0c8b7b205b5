package bundle_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

const fuzzTemplate = `@id("t") permit (principal in ?principal, action, resource is Document in ?resource) when { "?resource" != "" };`

// checkAccepted requires a refusal to be worded, and a bundle to survive being published.
func checkAccepted(t *testing.T, from bundle.Inputs, previous *bundle.Bundle) {
	b, err := bundle.Compile(from, previous)
	if err != nil {
		if strings.Contains(err.Error(), "cedar-go cannot process") {
			t.Fatal(err)
		}
		return
	}
	if again := compile(t, republish(t, b), nil); again.Version() != b.Version() {
		t.Errorf("the version does not survive\n%s", b.Text())
	}
	for p := range b.Policies() {
		if p.Principal.Entity.Type == "Slot" || p.Resource.Entity.Type == "Slot" {
			t.Errorf("%s has an unfilled slot", p.ID)
		}
	}
}

func FuzzPolicies(f *testing.F) {
	for seed := range uint64(8) {
		f.Add(gen.New(f, seed, gen.Options{Policies: 1}).Policies)
	}
	f.Add(fuzzTemplate)
	f.Add(`{"templates": {"t": ` + jsonTemplate + `}}`)
	f.Add(jsonPolicy(`{"has": {"left": {"Var": "principal"}, "attr": ["profile", "mentor"]}}`))
	previous := compile(f, sources(fuzzTemplate, ""), nil)
	f.Fuzz(func(t *testing.T, text string) { checkAccepted(t, sources(text, ""), previous) })
}

func FuzzLinks(f *testing.F) {
	f.Add(`[{"template_id": "t", "link_id": "l", "args": {"?principal": "Group::\"\\u{e9}\"", "?resource": {"type": "Folder", "id": "f"}}}]`)
	previous := compile(f, sources(fuzzTemplate, ""), nil)
	f.Fuzz(func(t *testing.T, text string) { checkAccepted(t, sources(fuzzTemplate, text), previous) })
}

func FuzzSlotValues(f *testing.F) {
	f.Add("l", `a", action, resource); permit (principal == User::"`)
	f.Add("?resource", "\\\x00\r\n\u0301\uFFFD")
	template := compile(f, sources(fuzzTemplate, ""), nil)
	f.Fuzz(func(t *testing.T, id, entity string) {
		link := bundle.Link{TemplateID: "t", ID: id, Principal: types.NewEntityUID("Group", types.String(entity)), Resource: types.NewEntityUID("Folder", "f")}
		b, err := template.Link(link)
		if err != nil {
			return
		}
		encoded, _ := json.Marshal([]bundle.Link{link})
		read := compile(t, sources(fuzzTemplate, string(encoded)), template)
		if read.Version() != b.Version() || read.Len() != 1 || read.Policy(id).Principal.Entity != link.Principal {
			t.Errorf("%s does not read back", encoded)
		}
	})
}

// FuzzEdit requires an edit that is accepted to give what the same statements compile to.
func FuzzEdit(f *testing.F) {
	statements := []string{named("a", 1), when("true"), fuzzTemplate, named("b", 1)}
	old := compile(f, sources(strings.Join(statements, "\n"), ""), nil)
	f.Add(`[{"count": 3}, {"text": "forbid (principal, action, resource);"}]`)
	f.Add(`[{"at": 1, "count": 3}, {"at": 1, "count": 1}]`)
	f.Fuzz(func(t *testing.T, parts string) {
		edit := bundle.Edit{From: old.Version()}
		if json.Unmarshal([]byte(parts), &edit.Segments) != nil {
			return
		}
		var text []string
		for _, part := range edit.Segments {
			if part.Count == 0 {
				text = append(text, part.Text)
			} else if part.At >= 0 && part.Count > 0 && part.Count <= len(statements)-part.At {
				text = append(text, statements[part.At:part.At+part.Count]...)
			}
		}
		want, err := bundle.Compile(sources(strings.Join(text, "\n"), ""), nil)
		if err == nil {
			edit.To = want.Version()
		}
		if got, err := old.Apply(edit); err == nil && got.Text() != want.Text() {
			t.Errorf("got\n%s\nwant\n%s", got.Text(), want.Text())
		}
	})
}
