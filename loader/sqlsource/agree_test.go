package sqlsource_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
	"github.com/shingle-authz/shingle/policy"
)

func onEachLayout(t *testing.T, test func(*testing.T, *sqltest.Tables, loader.Store)) {
	t.Helper()
	for _, layout := range sqltest.Layouts {
		t.Run(string(layout), func(t *testing.T) {
			onEach(t, func(t *testing.T, db *testenv.Database) {
				tables := sqltest.Create(t, db, gen.Schema(), layout)
				test(t, tables, open(t, configOf(t, db, tables.Mapping), (*policy.Schema)(gen.Schema())))
			})
		})
	}
}

func TestMeetsTheLoaderContract(t *testing.T) {
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, source loader.Store) {
		store := gen.NewEntities(1, gen.Options{Cycles: true})
		tables.Fill(t, store, gen.NewEntities(2, gen.Options{}))
		if err := loadertest.Check(t.Context(), source, slices.Collect(maps.Values(store))); err != nil {
			t.Error(err)
		}
	})
}

func requestOf(r types.Request) engine.Request {
	return engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}
}

func answerOf(result engine.Result) gen.Answer {
	answer := gen.Answer{Allow: result.Allow, Reasons: result.Reasons}
	for _, failed := range result.Errors {
		answer.Errors = append(answer.Errors, failed.Policy)
	}
	return answer
}

// Every way of asking must give the decision, reasons and errors that cedar-go gives over the whole store.
func TestAgreesWithCedarOverTheWholeStore(t *testing.T) {
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, source loader.Store) {
		gen.Agree(t, 12, gen.Options{Cycles: true, Requests: 12}, func(t *testing.T, c *gen.Case) gen.Decider {
			tables.Fill(t, c.Entities, gen.NewEntities(^c.Seed, gen.Options{}))
			direct, warm := newEngine(t, c.Bundle, source), newEngine(t, c.Bundle, cached(t, source))
			c.Agree(t, func(r types.Request) (gen.Answer, error) {
				result, err := warm.Authorize(t.Context(), requestOf(r))
				return answerOf(result), err
			})
			c.Agree(t, func(r types.Request) (gen.Answer, error) {
				slice, err := direct.Slice(t.Context(), requestOf(r), engine.Minimal)
				return c.Decide(slice.Entities, r), err
			})
			c.Agree(t, inOneBatch(t, direct, c.Requests))
			return func(r types.Request) (gen.Answer, error) {
				result, err := direct.Authorize(t.Context(), fresh(requestOf(r)))
				return answerOf(result), err
			}
		})
	})
}

// inOneBatch answers the requests, which must then be asked in order.
func inOneBatch(t *testing.T, e *engine.Engine, requests []types.Request) gen.Decider {
	t.Helper()
	var batch []engine.Request
	for _, r := range requests {
		batch = append(batch, requestOf(r))
	}
	outcomes := must(e.AuthorizeBatch(t.Context(), batch))(t)
	return func(types.Request) (gen.Answer, error) {
		next := outcomes[0]
		outcomes = outcomes[1:]
		return answerOf(next.Result), next.Err
	}
}
