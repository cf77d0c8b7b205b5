package engine_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/loader"
)

// stingy answers with exactly the parts that it is asked for, so a part that the engine reads without asking is not there.
type stingy struct{ loader.Memory }

func (s stingy) Fetch(_ context.Context, query *facts.Query) ([]*facts.Entity, error) {
	var found []*facts.Entity
	for _, need := range query.Needs {
		whole, exists := s.Memory[need.UID]
		if !exists {
			found = append(found, facts.Absent(query.Schema, need.UID))
			continue
		}
		part := facts.Entity{
			UID: need.UID, Known: need.Parts,
			Attrs: facts.CutRecord(whole.Attributes, need.Parts.Field), Tags: facts.CutRecord(whole.Tags, need.Parts.Tag),
		}
		if need.Parts.Parents {
			part.Parents = whole.Parents.Slice()
		}
		found = append(found, facts.Found(query.Schema, part))
	}
	return found, nil
}

func requestOf(r types.Request) engine.Request {
	return engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}
}

func answerOfResult(result engine.Result) gen.Answer {
	answer := gen.Answer{Allow: result.Allow, Reasons: result.Reasons}
	for _, failure := range result.Errors {
		answer.Errors = append(answer.Errors, failure.Policy)
	}
	return answer
}

// inEveryWorld runs a property over each kind of store, from a source of whole entities and from one of parts.
func inEveryWorld(t *testing.T, property func(c *gen.Case, e *engine.Engine) gen.Decider) {
	worlds := map[string]gen.Options{"plain": {}, "cycles and mismatches": {Cycles: true, Mismatches: true}, "many policies": {Policies: 80, Requests: 10}}
	for name, world := range worlds {
		t.Run(name, func(t *testing.T) {
			gen.Agree(t, 600/max(world.Policies/2, 10), world, func(_ *testing.T, c *gen.Case) gen.Decider {
				var from loader.SimpleEntityLoader = loader.Memory(c.Entities)
				if c.Seed%2 == 1 {
					from = stingy{loader.Memory(c.Entities)}
				}
				return property(c, must(engine.New(c.Bundle, from, engine.Options{WarnOnly: world.Mismatches})))
			})
		})
	}
}

func TestDecisionsAgreeWithTheWholeStore(t *testing.T) {
	inEveryWorld(t, func(_ *gen.Case, e *engine.Engine) gen.Decider {
		return func(r types.Request) (gen.Answer, error) {
			result, err := e.Authorize(t.Context(), requestOf(r))
			return answerOfResult(result), err
		}
	})
}

func TestBatchesAgreeWithTheWholeStore(t *testing.T) {
	inEveryWorld(t, func(c *gen.Case, e *engine.Engine) gen.Decider {
		var requests []engine.Request
		for _, r := range c.Requests {
			requests = append(requests, requestOf(r))
		}
		outcomes := must(e.AuthorizeBatch(t.Context(), requests))
		return func(types.Request) (gen.Answer, error) {
			next := outcomes[0]
			outcomes = outcomes[1:]
			return answerOfResult(next.Result), next.Err
		}
	})
}

func TestMinimalSlicesAgreeWithTheWholeStore(t *testing.T) {
	inEveryWorld(t, func(c *gen.Case, e *engine.Engine) gen.Decider {
		return func(r types.Request) (gen.Answer, error) {
			slice, err := e.Slice(t.Context(), requestOf(r), engine.Minimal)
			if text := sliceJSON(slice.Entities); strings.Contains(text, gen.SecretValue) {
				err = fmt.Errorf("the slice holds what no policy reads: %s", text)
			}
			return c.Decide(slice.Entities, r), err
		}
	})
}

func TestConformingSlicesAgreeAndFitTheSchema(t *testing.T) {
	inEveryWorld(t, func(c *gen.Case, e *engine.Engine) gen.Decider {
		return func(r types.Request) (gen.Answer, error) {
			slice, err := e.Slice(t.Context(), requestOf(r), engine.Conforming)
			for _, entity := range slice.Entities {
				whole := facts.Whole(gen.Schema(), c.Entities[entity.UID])
				if cut := facts.Whole(gen.Schema(), entity); schema.IsActionType(entity.UID.Type) ||
					len(whole.Faults) == 0 && slices.ContainsFunc(cut.Faults, func(f facts.Fault) bool { return f.Section != facts.InParents }) {
					err = errors.Join(err, fmt.Errorf("%s does not conform: %v", entity.UID, cut.Faults))
				}
			}
			return c.Decide(append(gen.Actions(), slice.Entities...), r), err
		}
	})
}

// In strict mode data that breaks the schema may fail a request, but never changes its answer.
func TestStrictModeFailsOrAgrees(t *testing.T) {
	failed := 0
	gen.Agree(t, 60, gen.Options{Mismatches: true}, func(_ *testing.T, c *gen.Case) gen.Decider {
		e := must(engine.New(c.Bundle, loader.Memory(c.Entities), engine.Options{}))
		return func(r types.Request) (gen.Answer, error) {
			result, err := e.Authorize(t.Context(), requestOf(r))
			if failure, is := errors.AsType[*engine.Error](err); is && failure.Code == engine.BadData {
				failed++
				return c.Oracle(r), nil
			}
			return answerOfResult(result), err
		}
	})
	if failed == 0 {
		t.Error("no request met data that breaks the schema")
	}
}
