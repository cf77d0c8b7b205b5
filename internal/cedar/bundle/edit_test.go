package bundle_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func statementsOf(c *gen.Case) []string { return strings.Split(strings.TrimSpace(c.Policies), "\n\n") }

// mutate adds, replaces, removes or moves a statement. The result may be invalid.
func mutate(random *rand.Rand, statements, spare []string) []string {
	statements, other := slices.Clone(statements), spare[random.IntN(len(spare))]
	if random.IntN(4) > 0 {
		other = strings.Replace(other, `@id("rule`, fmt.Sprintf(`@id("rule %d`, random.Int()), 1)
	}
	switch at, to := random.IntN(len(statements)), random.IntN(len(statements)); random.IntN(5) {
	case 0:
		return slices.Insert(statements, at, other)
	case 1:
		statements[at] = other
	case 2:
		statements[at] = strings.NewReplacer("permit (", "forbid (", "forbid (", "permit (").Replace(statements[at])
	case 3:
		statements[at], statements[to] = statements[to], statements[at]
	default:
		return slices.Delete(statements, at, at+min(1, len(statements)-1))
	}
	return statements
}

// outcome is all that can be seen of an engine's bundle.
func outcome(t *testing.T, e *engine.Engine, c *gen.Case) []string {
	b := (*bundle.Bundle)(e.Bundle())
	seen := []string{b.Version(), b.Text(), ids(slices.Collect(b.Policies())), string(must(e.Manifest().MarshalJSON()))}
	for _, r := range c.Requests {
		result, err := e.Authorize(t.Context(), engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context})
		seen = append(seen, fmt.Sprint(result.Version, result.Allow, result.Reasons, result.Errors, err))
	}
	return seen
}

// Each bundle and engine is made of the one before, so a fault has time to show.
func TestEveryWayToABundleEqualsCompilingFromNothing(t *testing.T) {
	edits, refusals := 0, 0
	for seed := range uint64(12) {
		c, random := gen.New(t, seed, gen.Options{Policies: 12, Requests: 10}), rand.New(rand.NewPCG(seed, 0))
		statements, spare := statementsOf(c), statementsOf(gen.New(t, seed+1000, gen.Options{}))
		start := func(b *bundle.Bundle) *engine.Engine {
			return must(engine.New((*policy.Bundle)(b), loader.Memory(c.Entities), engine.Options{}))
		}
		published := (*bundle.Bundle)(c.Bundle)
		serving := start(compile(t, republish(t, published), nil))
		for step := range 15 {
			changed := statements
			for range 1 + random.IntN(2) {
				changed = mutate(random, changed, spare)
			}
			from, current := sources(strings.Join(changed, "\n"), string(c.Links)), (*bundle.Bundle)(serving.Bundle())
			want, wantErr := bundle.Compile(from, nil)
			next, err := bundle.Compile(from, current)
			if fmt.Sprint(err) != fmt.Sprint(wantErr) {
				t.Fatalf("seed %d, step %d: got %v, want %v", seed, step, err, wantErr)
			}
			if err != nil {
				refusals++
				continue
			}
			ways := []*bundle.Bundle{next}
			if edit, found := published.EditTo(want); found {
				var received bundle.Edit
				if err := json.Unmarshal(must(json.Marshal(edit)), &received); err != nil {
					t.Fatal(err)
				}
				ways, edits = append(ways, must(current.Apply(received))), edits+1
			}
			wanted := outcome(t, start(want), c)
			for way, b := range ways {
				if diff := cmp.Diff(wanted, outcome(t, must(serving.With((*policy.Bundle)(b))), c)); diff != "" {
					t.Fatalf("seed %d, step %d, way %d (-want +got):\n%s", seed, step, way, diff)
				}
			}
			statements, published, serving = changed, want, must(serving.With((*policy.Bundle)(ways[random.IntN(len(ways))])))
		}
	}
	if edits < 30 || refusals < 5 {
		t.Errorf("only %d edits and %d refusals were tried", edits, refusals)
	}
}

func named(id string, limit int) string {
	return fmt.Sprintf("@id(%q) %s", id, when(fmt.Sprint("1 < ", limit)))
}

func TestEditHoldsOnlyWhatChanged(t *testing.T) {
	of := func(statements ...string) *bundle.Bundle {
		return compile(t, sources(strings.Join(statements, "\n"), ""), nil)
	}
	old := of(named("a", 1), named("b", 1), named("c", 1), named("d", 1), named("e", 1), fuzzTemplate)
	edit, _ := old.EditTo(of(named("a", 2), named("b", 1), named("c", 1), named("e", 1), fuzzTemplate))
	if diff := cmp.Diff([]bundle.Segment{{Text: named("a", 2)}, {At: 1, Count: 2}, {At: 4, Count: 2}}, edit.Segments); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	if added, removed := must(old.Apply(edit)).Changes(old); ids(added) != "a" || ids(removed) != "a d" {
		t.Errorf("added %q, removed %q", ids(added), ids(removed))
	}
}

func TestNoEditForMoreThanAFewStaticPolicies(t *testing.T) {
	old := compile(t, pinned(), nil)
	for name, from := range map[string]bundle.Inputs{
		"the schema":    pinned("action all;", "action all; // a comment"),
		"a template":    pinned("resource in ?resource", "resource == ?resource"),
		"a link":        pinned(`"l"`, `"m"`),
		"many policies": pinned("?resource);", "?resource);"+strings.Repeat("permit (principal, action, resource);", 600)),
	} {
		if edit, found := old.EditTo(compile(t, from, nil)); found {
			t.Errorf("%s: %+v", name, edit)
		}
	}
}

func TestApplyRefusesAnEditThatDoesNotFit(t *testing.T) {
	old := compile(t, sources(named("a", 1)+named("b", 1), ""), nil)
	good, _ := old.EditTo(compile(t, sources(named("a", 1)+named("b", 2), ""), nil))
	keepA := bundle.Segment{Count: 1}
	for _, c := range []struct {
		want  string
		parts []bundle.Segment
	}{
		{"gives version", []bundle.Segment{keepA, {Text: named("b", 3)}}},
		{"gives version", nil},
		{"lacks", []bundle.Segment{{At: 1, Count: 2}}},
		{"lacks", []bundle.Segment{{At: -1, Count: 1}}},
		{"already in use", []bundle.Segment{keepA, keepA}},
		{"already in use", []bundle.Segment{keepA, {Text: named("a", 2)}}},
		{"not one policy", []bundle.Segment{keepA, {}}},
		{"not one policy", []bundle.Segment{{Text: named("a", 1) + named("b", 2)}}},
		{"colour", []bundle.Segment{keepA, {Text: when("principal.colour")}}},
	} {
		if _, err := old.Apply(bundle.Edit{From: good.From, To: good.To, Segments: c.parts}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.parts, err, c.want)
		}
	}
	reordered := compile(t, sources(named("b", 1)+named("a", 1), ""), nil)
	if _, err := reordered.Apply(good); err == nil || reordered.Version() != good.From {
		t.Errorf("the same version in another order: %v", err)
	}
}
