package loader_test

import (
	"context"
	"errors"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
)

func TestBuiltInLoadersKeepTheContract(t *testing.T) {
	for name, l := range map[string]loader.SimpleEntityLoader{
		"memory":       testData,
		"parts":        miserly{testData},
		"file":         closing(t)(loader.OpenFile(writeFile(t, entitiesText), testSchema)),
		"http":         openHTTP(t, loader.HTTPConfig{}, serving(testData, false)),
		"http partial": openHTTP(t, loader.HTTPConfig{List: true}, serving(testData, true)),
		"exec":         openChild(t, "well", loader.ExecConfig{List: true, Processes: 2}),
		"data source":  closing(t)(loader.FromDataSource(loader.AsDataSource(testData), testSchema)),
	} {
		if err := loadertest.Check(t.Context(), l, allOf(testData)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// onlyIn hides the optional methods of a data source.
type onlyIn struct{ loader.EntityDataSource }

func TestEveryKindOfLoaderAgreesWithTheWholeStore(t *testing.T) {
	for name, open := range map[string]func(*testing.T, *gen.Case) loader.SimpleEntityLoader{
		"file": func(t *testing.T, c *gen.Case) loader.SimpleEntityLoader {
			return closing(t)(loader.OpenFile(writeFile(t, string(c.EntitiesJSON())), c.Bundle.Schema()))
		},
		"parts": func(_ *testing.T, c *gen.Case) loader.SimpleEntityLoader { return miserly{loader.Memory(c.Entities)} },
		"http partial": func(t *testing.T, c *gen.Case) loader.SimpleEntityLoader {
			return openHTTP(t, loader.HTTPConfig{}, serving(loader.Memory(c.Entities), true))
		},
		"data source": func(t *testing.T, c *gen.Case) loader.SimpleEntityLoader {
			return closing(t)(loader.FromDataSource(onlyIn{loader.AsDataSource(loader.Memory(c.Entities))}, c.Bundle.Schema()))
		},
	} {
		for data, mismatches := range map[string]bool{"conforming": false, "mismatched": true} {
			if mismatches && (name == "file" || name == "http partial") {
				continue // In JSON, any other text in an ipaddr's place is a bad address, and rightly fails.
			}
			t.Run(name+"/"+data, func(t *testing.T) {
				gen.Agree(t, 30, gen.Options{Cycles: true, Mismatches: mismatches}, func(t *testing.T, c *gen.Case) gen.Decider {
					return bothWays(t, c, must(engine.New(c.Bundle, open(t, c), engine.Options{WarnOnly: mismatches})))
				})
			})
		}
	}
}

// bothWays has the engine decide, and cedar-go decide on the engine's slice.
func bothWays(t *testing.T, c *gen.Case, e *engine.Engine) gen.Decider {
	return func(r types.Request) (gen.Answer, error) {
		request := engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}
		result, err := e.Authorize(t.Context(), request)
		slice, sliceErr := e.Slice(t.Context(), request, engine.Minimal)
		answer := gen.Answer{Allow: result.Allow, Reasons: result.Reasons}
		for _, failed := range result.Errors {
			answer.Errors = append(answer.Errors, failed.Policy)
		}
		if r.Context = slice.Context; err == nil && sliceErr == nil && !answer.Equal(c.Decide(slice.Entities, r)) {
			err = errors.New("the slice gives another answer than the engine")
		}
		return answer, errors.Join(err, sliceErr)
	}
}

func TestOnlyLoadersThatOptInAreListed(t *testing.T) {
	for name, test := range map[string]struct {
		loader loader.SimpleEntityLoader
		lists  bool
	}{
		"memory":         {testData, true},
		"file":           {closing(t)(loader.OpenFile(writeFile(t, entitiesText), testSchema)), true},
		"http with list": {openHTTP(t, loader.HTTPConfig{List: true}, serving(testData, false)), true},
		"http":           {openHTTP(t, loader.HTTPConfig{}, serving(testData, false)), false},
		"function":       {loader.Func(testData.Load), false},
	} {
		lister := facts.FindLister(adapt.From(test.loader), "User")
		if (lister != nil) != test.lists {
			t.Errorf("%s: found the lister %v", name, lister)
		}
	}
}

type hidingAna struct{ loader.Store }

func (hidingAna) Load(context.Context, []types.EntityUID) ([]types.Entity, error) { return nil, nil }

func TestAWrapperOfABuiltInLoaderIsNotBypassed(t *testing.T) {
	file := closing(t)(loader.OpenFile(writeFile(t, entitiesText), testSchema))
	wantAllow(t, engineWhen(file, "principal has addr"), true)
	wantAllow(t, engineWhen(hidingAna{file}, "principal has addr"), false)
}

func TestALoaderThatStopsEarlyIsNotTakenForAbsence(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	quitter := loader.Func(func(context.Context, []types.EntityUID) ([]types.Entity, error) {
		cancel()
		return nil, nil
	})
	if result, err := engineWhen(quitter, "!(principal has addr)").Authorize(ctx, viewIt); !errors.Is(err, context.Canceled) {
		t.Errorf("got %+v, %v; want the context's error", result, err)
	}
}

func TestMemoryRefusesAnEntityUnderAnotherKey(t *testing.T) {
	wantError(t, loadAna(t, loader.Memory{ana: {UID: nobody}}), `User::"nobody" is stored under the key User::"ana"`)
}
