package manifest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

// manyActions declares the actions a0, a1, ... in the groups g0 to g2.
func manyActions(count int, resources string) []byte {
	text := []byte(`entity User; entity A, B, C { public: Bool, labels: Set<Long> }; action g0, g1, g2;`)
	for i := range count {
		text = fmt.Appendf(text, "action a%d in g%d appliesTo { principal: User, resource: [%s] };", i, i%3, resources)
	}
	return text
}

func guarded(t *testing.T, seed uint64) *bundle.Bundle {
	random := rand.New(rand.NewPCG(seed, 0))
	guard := func() string {
		return []string{
			fmt.Sprintf(`action == Action::"a%d"`, random.IntN(12)), fmt.Sprintf(`action != Action::"a%d"`, random.IntN(12)),
			fmt.Sprintf(`action in Action::"g%d"`, random.IntN(3)), fmt.Sprintf(`resource is %c`, 'A'+random.IntN(3)), `resource.public`,
		}[random.IntN(5)]
	}
	var text strings.Builder
	for i := range 1 + random.IntN(40) {
		fmt.Fprintf(&text, "permit (principal, action, resource) when { %s %s %s && resource.labels.contains(%d) };",
			guard(), []string{"&&", "||"}[random.IntN(2)], guard(), i%7)
	}
	return compileWith(t, manyActions(12, "A, B, C"), text.String(), nil)
}

func TestSharedTriesHoldWhatEachPolicyReadsAlone(t *testing.T) {
	for seed := range uint64(30) {
		for _, b := range []*bundle.Bundle{guarded(t, seed), (*bundle.Bundle)(gen.New(t, seed, gen.Options{Policies: 30}).Bundle)} {
			got := compute(b)
			want := compute(b)
			clear(want.tries)
			for p := range b.Policies() {
				alone := newIndex(slices.Values([]*bundle.Policy{p}))
				for _, request := range declaredRequests(b.Schema()) {
					want.tries[request.key()] = append(want.tries[request.key()], alone.tries(request)...)
				}
			}
			if !bytes.Equal(got.encode(), want.encode()) {
				t.Fatalf("seed %d:\n%s\nwant\n%s", seed, got.Text(), want.Text())
			}
		}
	}
}

func TestRequestTypesShareWhatOpenPoliciesRead(t *testing.T) {
	const count = 512
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, `permit (principal, action, resource) when { resource.public && action == Action::"a%d" && resource.labels.contains(%[1]d) };`, i)
	}
	names, seen := 0, map[*Node]bool{}
	var visit func(nodes []*Node)
	visit = func(nodes []*Node) {
		for _, node := range nodes {
			if seen[node] {
				continue
			}
			seen[node] = true
			for _, use := range node.uses {
				names += len(use.policies)
			}
			visit(node.children)
		}
	}
	for _, tries := range compute(compileWith(t, manyActions(count, "A"), text.String(), nil)).tries {
		visit(tries)
	}
	if names < count || names > 16*count {
		t.Errorf("%d policies are named %d times over %[1]d request types", count, names)
	}
}
