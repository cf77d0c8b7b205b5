package gen

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
)

// Answer is what an authorizer says about a request.
type Answer struct {
	Allow   bool
	Reasons []string // the ids of the determining policies, sorted
	Errors  []string // the ids of the policies that failed, sorted
}

// Equal takes a nil list and an empty one as the same.
func (a Answer) Equal(b Answer) bool {
	return a.Allow == b.Allow && slices.Equal(a.Reasons, b.Reasons) && slices.Equal(a.Errors, b.Errors)
}

// Actions returns the schema's actions as entities, with their direct parents.
func Actions() []types.Entity {
	var actions []types.Entity
	for _, action := range Schema().Actions() {
		actions = append(actions, types.Entity{UID: action.UID, Parents: types.NewEntityUIDSet(action.Parents...)})
	}
	return actions
}

// Oracle returns cedar-go's answer over all the entities and actions.
func (c *Case) Oracle(request types.Request) Answer {
	if c.denyForbidErrors {
		return c.oracleDenyingForbidErrors(request)
	}
	return c.Decide(slices.AppendSeq(Actions(), maps.Values(c.Entities)), request)
}

// Decide returns cedar-go's answer over these entities and no others.
func (c *Case) Decide(slice []types.Entity, request types.Request) Answer {
	entities := make(types.EntityMap, len(slice))
	for _, entity := range slice {
		entities[entity.UID] = entity
	}
	return AnswerOf(cedar.Authorize(c.linked, entities, request))
}

// AnswerOf converts what cedar.Authorize returns.
func AnswerOf(decision cedar.Decision, diagnostic cedar.Diagnostic) Answer {
	answer := Answer{Allow: decision == cedar.Allow}
	for _, reason := range diagnostic.Reasons {
		answer.Reasons = append(answer.Reasons, string(reason.PolicyID))
	}
	for _, failure := range diagnostic.Errors {
		answer.Errors = append(answer.Errors, string(failure.PolicyID))
	}
	slices.Sort(answer.Reasons)
	slices.Sort(answer.Errors)
	return answer
}

// Decider is the code under test.
type Decider func(types.Request) (Answer, error)

// Agree ends the test at the first of the case's requests on which decide fails or differs from the oracle.
func (c *Case) Agree(t testing.TB, decide Decider) {
	t.Helper()
	for _, request := range c.Requests {
		got, err := decide(request)
		if want := c.Oracle(request); err != nil || !got.Equal(want) {
			t.Fatalf("seed %d\n got %+v, error %v\nwant %+v\nrequest: %s, %s, %s, %s\npolicies:\n%slinks: %s\nstore: %s",
				c.Seed, got, err, want, request.Principal, request.Action, request.Resource,
				cedarjson.AppendValue(nil, request.Context), c.Policies, c.Links, c.EntitiesJSON())
		}
	}
}

// Seeds returns how many seeds a test should take that usually takes so many: a third of them with -short,
// or the value of the variable SHINGLE_TEST_SEEDS.
func Seeds(t testing.TB, usual uint64) uint64 {
	t.Helper()
	if text := os.Getenv("SHINGLE_TEST_SEEDS"); text != "" {
		seeds, err := strconv.ParseUint(text, 10, 64)
		if err != nil || seeds == 0 {
			t.Fatalf("SHINGLE_TEST_SEEDS is %q, not a positive number", text)
		}
		return seeds
	}
	if testing.Short() {
		return (usual + 2) / 3
	}
	return usual
}

// Agree checks one case for each of the Seeds, in subtests named seed=N, and stops at the first that fails.
func Agree(t *testing.T, seeds int, o Options, prepare func(t *testing.T, c *Case) Decider) {
	t.Helper()
	for seed := range Seeds(t, uint64(seeds)) { //nolint:gosec // It is positive.
		passed := t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			c := New(t, seed, o)
			c.Agree(t, prepare(t, c))
		})
		if !passed {
			return
		}
	}
}
