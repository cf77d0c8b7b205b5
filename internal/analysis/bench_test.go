package analysis

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/bundle"
)

// workload spreads distinct policies over the actions, half by their scope and half by a guard, and adds one for all actions.
func workload(b *testing.B, policies, requestTypes int) *bundle.Bundle {
	b.Helper()
	var schemaText, text strings.Builder
	schemaText.WriteString(`entity Group; entity Org { closed: Bool }; entity User in Group { level: Long, org: Org }; entity Doc { owner: User, labels: Set<Long> };`)
	for i := range requestTypes {
		fmt.Fprintf(&schemaText, "action a%d appliesTo { principal: User, resource: Doc };\n", i)
	}
	text.WriteString(`forbid (principal, action, resource) when { resource.owner.org.closed };`)
	for i := range policies - 1 {
		form := `permit (principal in Group::"%d", action == Action::"a%d", resource) when { resource.owner.level > %[1]d };`
		if i%2 == 1 {
			form = `permit (principal, action, resource) when { action == Action::"a%[2]d" && resource.labels.contains(%[1]d) };`
		}
		fmt.Fprintf(&text, form+"\n", i, i/2%requestTypes)
	}
	return compileWith(b, []byte(schemaText.String()), text.String(), nil)
}

func forget(b *bundle.Bundle) {
	for p := range b.Policies() {
		p.Body.Analyses.Clear()
	}
}

func BenchmarkCompute(b *testing.B) {
	for _, size := range [][2]int{{100, 10}, {1000, 10}, {10_000, 10}, {1000, 100}, {1000, 1000}, {10_000, 1000}} {
		b.Run(fmt.Sprintf("policies=%d/types=%d", size[0], size[1]), func(b *testing.B) {
			compiled := workload(b, size[0], size[1])
			b.Run("first", func(b *testing.B) {
				for b.Loop() {
					forget(compiled)
					Compute(compiled)
				}
				b.ReportMetric(float64(len(Compute(compiled).JSON())), "json-bytes")
			})
			b.Run("again", func(b *testing.B) {
				for b.Loop() {
					Compute(compiled)
				}
			})
			b.Run("reads-of-one", func(b *testing.B) {
				one := slices.Values([]*bundle.Policy{compiled.Policy("policy1")})
				for b.Loop() {
					Reads(compiled, one)
				}
			})
		})
	}
}

func BenchmarkLinks(b *testing.B) {
	links := make([]string, 100_000)
	for i := range links {
		links[i] = fmt.Sprintf(`{"template_id":"share","link_id":"%d","args":{"?principal":"Group::\"%[1]d\"","?resource":"Folder::\"%[1]d\""}}`, i)
	}
	compiled, err := bundle.Compile(bundle.Sources{
		Schema:   bundle.File{Name: "schema", Data: read(b, "schema.cedarschema")},
		Policies: []bundle.File{{Name: "policies", Data: read(b, "policies.cedar")}},
		Links:    []bundle.File{{Name: "links", Data: []byte("[" + strings.Join(links, ",") + "]")}},
	}, nil)
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		Compute(compiled)
	}
	b.ReportMetric(float64(len(Compute(compiled).JSON())), "json-bytes")
}

func BenchmarkNestedIfs(b *testing.B) {
	for _, depth := range []int{10, 40, 160} {
		b.Run(fmt.Sprint("depth=", depth), func(b *testing.B) {
			compiled := compile(b, nestedIfs(depth))
			for b.Loop() {
				forget(compiled)
				Compute(compiled)
			}
			b.ReportMetric(float64(len(Compute(compiled).JSON())), "json-bytes")
		})
	}
}
