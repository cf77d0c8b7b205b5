package gen

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
)

func TestASeedRepeats(t *testing.T) {
	for seed := range uint64(20) {
		o := Options{Cycles: true, Mismatches: true}
		a, b := New(t, seed, o), New(t, seed, o)
		if a.Policies != b.Policies || !bytes.Equal(a.Links, b.Links) || !bytes.Equal(a.EntitiesJSON(), b.EntitiesJSON()) ||
			!slices.EqualFunc(a.Requests, b.Requests, types.Request.Equal) {
			t.Fatalf("seed %d gave two different cases", seed)
		}
	}
}

func TestCasesCoverTheLanguageAndEveryOutcome(t *testing.T) {
	var text strings.Builder
	outcomes, total := map[string]int{}, 0
	for seed := range uint64(400) {
		c := New(t, seed, Options{})
		text.WriteString(c.Policies)
		for _, request := range c.Requests {
			answer := c.Oracle(request)
			outcomes[fmt.Sprintf("allow=%t reasons=%t", answer.Allow, answer.Reasons != nil)]++
			outcomes[fmt.Sprintf("errors=%t", answer.Errors != nil)]++
			total++
		}
	}
	t.Log(outcomes)
	for _, outcome := range []string{"allow=true reasons=true", "allow=false reasons=true", "allow=false reasons=false", "errors=true", "errors=false"} {
		if outcomes[outcome] < total/20 {
			t.Errorf("only %d of %d answers have %s", outcomes[outcome], total, outcome)
		}
	}
	for _, construct := range []string{
		"?principal", "?resource", "forbid", "unless", "}.kept", "(if ", " has profile.mentor", `["nick name"]`, " is User in ", " like ",
		".isEmpty()", ".contains(", ".containsAll(", ".containsAny(", ".getTag(resource", ".hasTag(", " * ", "(-(", ".offset(", ".durationSince(",
		".isInRange(", ".lessThan(", `Tier::"`, `action in Action::"read"`, "context.via.delegate", ".grants", "} == {", " in [",
	} {
		if !strings.Contains(text.String(), construct) {
			t.Errorf("no policy has %s", construct)
		}
	}
	if strings.Contains(text.String(), Secret) {
		t.Error("a policy mentions the secret")
	}
}

func TestStoresBreakTheRulesOnlyWhenAsked(t *testing.T) {
	for _, o := range []Options{{}, {Cycles: true}, {Mismatches: true}} {
		var cycles, mismatches bool
		for seed := range uint64(30) {
			store := NewEntities(seed, o)
			for uid, entity := range store {
				mismatches = mismatches || Schema().Entity(uid.Type).Attrs.Check(entity.Attributes) != nil
				cycles = cycles || reaches(store, uid, uid, map[types.EntityUID]bool{})
			}
		}
		if cycles != o.Cycles || mismatches != o.Mismatches {
			t.Errorf("%+v gave cycles: %t, mismatches: %t", o, cycles, mismatches)
		}
	}
}

func reaches(store types.EntityMap, from, to types.EntityUID, seen map[types.EntityUID]bool) bool {
	seen[from] = true
	return slices.ContainsFunc(store[from].Parents.Slice(), func(parent types.EntityUID) bool {
		return parent == to || !seen[parent] && reaches(store, parent, to, seen)
	})
}

type recorder struct {
	testing.TB
	failure string
}

func (r *recorder) Fatalf(format string, args ...any) { r.failure = fmt.Sprintf(format, args...) }

func TestAgreeNoticesLostEntities(t *testing.T) {
	noticed := 0
	for seed := range uint64(20) {
		c, r := New(t, seed, Options{}), &recorder{TB: t}
		c.Agree(r, func(request types.Request) (Answer, error) { return c.Decide(Actions(), request), nil })
		if strings.Contains(r.failure, c.Policies) {
			noticed++
		}
	}
	if noticed < 15 {
		t.Errorf("an empty store was noticed for only %d of 20 seeds", noticed)
	}
}
