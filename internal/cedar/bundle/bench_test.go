package bundle_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

func repeat(count int, separator, format string) string {
	parts := make([]string, count)
	for i := range parts {
		parts[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(parts, separator)
}

func benchmarkCompile(b *testing.B, from bundle.Inputs, previous *bundle.Bundle) {
	for b.Loop() {
		compile(b, from, previous)
	}
}

func BenchmarkPolicies10000(b *testing.B) {
	text := repeat(10_000, "\n", `@id("p%[1]d") permit (principal in Group::"g%[1]d", action in Action::"read", resource is Document)
when { resource.level < %[1]d && resource.owner.org == principal.org } unless { resource.labels.contains("hold") };`)
	b.Run("all", func(b *testing.B) { benchmarkCompile(b, sources(text, ""), nil) })
	b.Run("one changed", func(b *testing.B) {
		benchmarkCompile(b, sources(strings.Replace(text, "< 5000", "< 1", 1), ""), compile(b, sources(text, ""), nil))
	})
}

func BenchmarkLinks100000(b *testing.B) {
	links := repeat(100_000, ",", `{"template_id": "t", "link_id": "l%[1]d", "args": {"?principal": "User::\"%[1]d\"", "?resource": "Folder::\"%[1]d\""}}`)
	from := sources(fuzzTemplate, "["+links+"]")
	b.Run("all", func(b *testing.B) { benchmarkCompile(b, from, nil) })
	b.Run("link and unlink", func(b *testing.B) {
		base := compile(b, from, nil)
		link := bundle.Link{TemplateID: "t", ID: "new", Principal: types.NewEntityUID("User", "a"), Resource: types.NewEntityUID("Folder", "f")}
		for b.Loop() {
			linked, err := base.Link(link)
			if err == nil {
				_, err = linked.Unlink(link.ID)
			}
			if err != nil {
				b.Fatal(err)
			}
		}
	})
}
