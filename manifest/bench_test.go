package manifest_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func repeat(count int, line func(i int) string) string {
	var text strings.Builder
	for i := range count {
		text.WriteString(line(i) + "\n")
	}
	return text.String()
}

// schemaOf has one request type for each action.
func schemaOf(requestTypes int) string {
	return `entity Group; entity User in Group { level: Long, boss: User }; entity Doc { owner: User, public: Bool, labels: Set<Long> };` +
		repeat(requestTypes, func(i int) string { return fmt.Sprintf("action a%d appliesTo { principal: User, resource: Doc };", i) })
}

// forget drops the analyses that a bundle keeps for the next.
func forget(b *policy.Bundle) {
	for p := range (*bundle.Bundle)(b).Policies() {
		p.Body.Analyses.Clear()
	}
}

// benchmarkStages times the three things that are made of a text, each from nothing.
func benchmarkStages(b *testing.B, schemaText, text, links string) *policy.Bundle {
	parse := func() *policy.Bundle { return must(policy.Parse([]byte(schemaText), []byte(text), []byte(links))) }
	compiled := parse()
	b.Run("compile", func(b *testing.B) {
		for b.Loop() {
			parse()
		}
	})
	b.Run("manifest", func(b *testing.B) {
		for b.Loop() {
			forget(compiled)
			manifest.Compute(compiled)
		}
	})
	b.Run("engine", func(b *testing.B) {
		for b.Loop() {
			forget(compiled)
			must(engine.New(compiled, loader.Memory{}, engine.Options{}))
		}
	})
	return compiled
}

// BenchmarkGrowth varies the policies and the request types. Half of the policies name one action in their scope.
// The others leave it open, and differ by shape in how their condition tests it.
func BenchmarkGrowth(b *testing.B) {
	const scoped = `permit (principal in Group::"%[1]d", action == Action::"a%[2]d", resource) when { resource.owner.level > %[1]d };`
	for _, shape := range []struct{ name, condition string }{
		{"first", `action == Action::"a%[2]d" && resource.labels.contains(%[1]d)`},
		{"later", `resource.public && action == Action::"a%[2]d" && resource.labels.contains(%[1]d)`},
		{"branch", `if action == Action::"a%[2]d" then resource.labels.contains(%[1]d) else false`},
		{"never", `resource.owner.level > %[2]d && resource.labels.contains(%[1]d)`},
	} {
		forms := []string{scoped, "permit (principal, action, resource) when { " + shape.condition + " };"}
		for _, size := range [][2]int{{100, 10}, {1000, 10}, {10_000, 10}, {1000, 100}, {1000, 1000}, {10_000, 1000}} {
			b.Run(fmt.Sprintf("shape=%s/policies=%d/types=%d", shape.name, size[0], size[1]), func(b *testing.B) {
				benchmarkStages(b, schemaOf(size[1]), repeat(size[0], func(i int) string { return fmt.Sprintf(forms[i%2], i, i/2%size[1]) }), "")
			})
		}
	}
}

func BenchmarkLinks100000(b *testing.B) {
	links := repeat(100_000, func(i int) string {
		return fmt.Sprintf(`,{"template_id": "t", "link_id": "%d", "args": {"?principal": "Group::\"%[1]d\"", "?resource": "Doc::\"%[1]d\""}}`, i)
	})
	benchmarkStages(b, schemaOf(1), `@id("t") permit (principal in ?principal, action, resource == ?resource);`, "["+links[1:]+"]")
}

// BenchmarkNestedIfs has one policy, whose every `if` the request evaluates, and waits for data to settle.
func BenchmarkNestedIfs(b *testing.B) {
	user := func(id string) types.EntityUID { return types.NewEntityUID("User", types.String(id)) }
	request := engine.Request{Principal: user("ann"), Action: types.NewEntityUID("Action", "a0"), Resource: types.NewEntityUID("Doc", "d")}
	store := loader.Memory{
		request.Resource: {UID: request.Resource, Attributes: types.NewRecord(types.RecordMap{
			"public": types.True, "owner": user("bo"), "labels": types.NewSet(types.Long(1)),
		})},
	}
	for _, uid := range []types.EntityUID{user("ann"), user("bo")} {
		store[uid] = types.Entity{UID: uid, Attributes: types.NewRecord(types.RecordMap{"level": types.Long(1000), "boss": user("bo")})}
	}
	for _, shape := range []struct{ name, innermost, level, outermost string }{
		{"condition", `resource.public`, `(if %s then principal.level > %d else resource.owner.level > %[2]d)`, `%s`},
		{"branches", `resource.public`, `(if principal.level == %[2]d then resource.owner.level > %[2]d else %[1]s)`, `%s`},
		{"access", `principal`, `(if principal.level > %[2]d then %[1]s else resource.owner).boss`, `%s.level > 0`},
		{"probe", `resource.public`, `resource.labels.contains(if %s then 1 else -%d)`, `%s`},
	} {
		for _, depth := range []int{10, 40, 160} {
			b.Run(fmt.Sprintf("shape=%s/depth=%d", shape.name, depth), func(b *testing.B) {
				nested := shape.innermost
				for i := range depth {
					nested = fmt.Sprintf(shape.level, nested, i)
				}
				compiled := benchmarkStages(b, schemaOf(1), fmt.Sprintf("permit (principal, action, resource) when { "+shape.outermost+" };", nested), "")
				b.Run("json", func(b *testing.B) {
					computed := manifest.Compute(compiled)
					for b.Loop() {
						b.ReportMetric(float64(len(must(computed.MarshalJSON()))), "json-bytes")
					}
				})
				cached := must(cache.New(store, cache.Options{}))
				defer func() { _ = cached.Close() }()
				b.Run("cold", func(b *testing.B) { benchmarkRequest(b, compiled, store, request) })
				b.Run("warm", func(b *testing.B) { benchmarkRequest(b, compiled, cached, request) })
			})
		}
	}
}

func benchmarkRequest(b *testing.B, compiled *policy.Bundle, from loader.SimpleEntityLoader, request engine.Request) {
	e := must(engine.New(compiled, from, engine.Options{}))
	result := must(e.Authorize(b.Context(), request))
	for b.Loop() {
		if result = must(e.Authorize(b.Context(), request)); !result.Allow {
			b.Fatalf("denied: %+v", result)
		}
	}
	b.ReportMetric(float64(result.Rounds), "rounds")
}
