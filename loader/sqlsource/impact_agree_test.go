package sqlsource_test

import (
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader"
)

func TestImpactOnFilesIsThatOfDecidingEveryTriple(t *testing.T) {
	checkImpacts(t, 30, gen.Options{}, func(t *testing.T, c *gen.Case) loader.SimpleEntityLoader {
		path := filepath.Join(t.TempDir(), "entities.json")
		if err := os.WriteFile(path, c.EntitiesJSON(), 0o600); err != nil {
			t.Fatal(err)
		}
		return must(loader.OpenFile(path, c.Bundle.Schema()))(t)
	})
}

func TestImpactOnDataThatBreaksTheSchema(t *testing.T) {
	checkImpacts(t, 15, gen.Options{Cycles: true, Mismatches: true}, func(_ *testing.T, c *gen.Case) loader.SimpleEntityLoader {
		return loader.Memory(c.Entities)
	})
}

func TestImpactOnDatabasesIsThatOfDecidingEveryTriple(t *testing.T) {
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, from loader.Store) {
		checkImpacts(t, 3, gen.Options{Cycles: true}, func(t *testing.T, c *gen.Case) loader.SimpleEntityLoader {
			tables.Fill(t, c.Entities, gen.NewEntities(^c.Seed, gen.Options{}))
			return from
		})
	})
}

// checkImpacts takes other seeds in each test, and counts only those with which a decision changes.
func checkImpacts(t *testing.T, seeds uint64, o gen.Options, store func(*testing.T, *gen.Case) loader.SimpleEntityLoader) {
	t.Helper()
	for seed, left := uint64(crc32.ChecksumIEEE([]byte(t.Name()))), gen.Seeds(t, seeds); left > 0; seed++ {
		passed := t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			o.DenyForbidErrors, o.Requests = seed%3 == 1, 60
			c := changeCase{
				options: engine.Options{DenyForbidErrors: o.DenyForbidErrors, WarnOnly: o.Mismatches},
				context: types.RecordMap{}, decided: map[string][]string{},
			}
			c.before, c.after = gen.NewChange(t, seed, o)
			for _, request := range c.before.Requests {
				maps.Insert(c.context, request.Context.All())
			}
			if c.check(t, store(t, c.before)) {
				left--
			}
		})
		if !passed {
			return
		}
	}
}

type changeCase struct {
	before, after *gen.Case
	options       engine.Options
	context       types.RecordMap // for all the actions
	decided       map[string][]string
}

// check compares everyone, one principal, and everyone without the context. It reports whether a decision changes.
func (c changeCase) check(t *testing.T, from loader.SimpleEntityLoader) (changes bool) {
	newer := must(engine.New(c.after.Bundle, from, c.options))(t)
	older := must(newer.With(c.before.Bundle))(t)
	context := must(jsontree.Parse(cedarjson.AppendValue(nil, types.NewRecord(c.context))))(t)
	everyone := slices.SortedFunc(maps.Keys(c.before.Entities), schema.CompareUIDs)
	one := uid("User", "1/a")
	for _, o := range []impact.Options{{Context: context}, {Context: context, Principal: one}, {}} {
		principals := everyone
		if !o.Principal.IsZero() {
			principals = []types.EntityUID{one}
		}
		o.Limit, o.Budget = 1000, time.Minute
		report := must(impact.Compare(t.Context(), older, newer, o))(t)
		for gained, got := range map[bool]impact.Requests{true: report.Gained, false: report.Lost} {
			want, policies := c.changed(principals, everyone, gained)
			changes = changes || want != nil
			found := triples(got.Examples)
			exact := slices.Equal(found, want) && got.Count == int64(len(want)) && (o.Context == nil || slices.Equal(got.Policies, policies))
			mayBePartial := !report.Complete && o.Context == nil
			if !exact && !mayBePartial || slices.ContainsFunc(found, func(triple string) bool { return !slices.Contains(want, triple) }) {
				t.Fatalf("for %v, with context: %t, gained: %t\n got %d by %q: %q\nwant %d by %q: %q\ngaps: %v\nbefore:\n%s%s\nafter:\n%s%s", o.Principal, o.Context != nil, gained,
					got.Count, got.Policies, found, len(want), policies, want, report.Gaps, c.before.Policies, c.before.Links, c.after.Policies, c.after.Links)
			}
		}
		o.Limit = 0 // A database then counts the rows.
		if counted := must(impact.Compare(t.Context(), older, newer, o))(t); counted.Gained.Count != report.Gained.Count || counted.Lost.Count != report.Lost.Count {
			t.Fatalf("counted alone, it is %+v, and not %+v\nbefore:\n%s\nafter:\n%s", counted, report, c.before.Policies, c.after.Policies)
		}
		if o.Context != nil && !report.Complete && (report.Any() || !report.WithoutRow.Any()) {
			t.Fatalf("it is not complete: %v", report.Gaps)
		}
		for gained, got := range map[bool]impact.Requests{true: report.WithoutRow.Gained, false: report.WithoutRow.Lost} {
			for _, e := range got.Examples {
				if c.responsible(e, gained) == nil {
					t.Fatalf("%v does not change", e)
				}
			}
		}
	}
	return changes
}

// changed decides every triple with cedar-go.
func (c changeCase) changed(principals, resources []types.EntityUID, gained bool) (changed, policies []string) {
	var examples []impact.Example
	for _, action := range gen.Schema().Actions() {
		for _, principal := range principals {
			for _, resource := range resources {
				if !action.AppliesTo(principal.Type, resource.Type) {
					continue
				}
				e := impact.Example{Principal: impact.UID(principal), Action: impact.UID(action.UID), Resource: impact.UID(resource)}
				if ids := c.responsible(e, gained); ids != nil {
					examples, policies = append(examples, e), append(policies, ids...)
				}
			}
		}
	}
	return triples(examples), slices.Compact(slices.Sorted(slices.Values(policies)))
}

// responsible returns the policies that change a request's decision in that direction, or nil.
func (c changeCase) responsible(e impact.Example, gained bool) (ids []string) {
	key := fmt.Sprint(e.Principal, e.Action, e.Resource, gained)
	if ids, known := c.decided[key]; known {
		return ids
	}
	defer func() { c.decided[key] = ids }()
	denying, allowing := c.before, c.after
	if !gained {
		denying, allowing = allowing, denying
	}
	context := maps.Clone(c.context)
	maps.DeleteFunc(context, func(name types.String, _ types.Value) bool {
		return gen.Schema().Action(types.EntityUID(e.Action)).Context.Field(name) == nil
	})
	request := types.Request{Principal: types.EntityUID(e.Principal), Action: types.EntityUID(e.Action), Resource: types.EntityUID(e.Resource), Context: types.NewRecord(context)}
	allowed := allowing.Oracle(request)
	if !allowed.Allow {
		return nil
	}
	switch denied := denying.Oracle(request); {
	case denied.Allow:
		return nil
	case denying.WithoutForbids().Oracle(request).Allow:
		return denied.Reasons
	default:
		return append(denied.Reasons, allowed.Reasons...)
	}
}

func triples(examples []impact.Example) (texts []string) {
	for _, e := range examples {
		texts = append(texts, fmt.Sprint(e.Principal, e.Action, e.Resource))
	}
	slices.Sort(texts)
	return texts
}
