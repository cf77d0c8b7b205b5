package engine_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// slicerFromJSON leaves the slicer nothing of the bundle but the bytes of its manifest.
func slicerFromJSON(t *testing.T, b *policy.Bundle, l loader.SimpleEntityLoader, options engine.Options) (*engine.Slicer, error) {
	t.Helper()
	data, _ := manifest.Compute(b).MarshalJSON()
	m, err := manifest.Parse(data)
	if err != nil {
		t.Fatalf("%v\n%s", err, data)
	}
	if again, _ := m.MarshalJSON(); !bytes.Equal(data, again) {
		t.Fatalf("the manifest does not round-trip:\n%s\n%s", data, again)
	}
	return engine.NewSlicer(m, l, options)
}

func TestSlicerAgreesWithTheWholeStore(t *testing.T) {
	for name, c := range map[string]struct {
		options gen.Options
		shape   engine.Shape
		seeds   int
	}{
		"minimal":    {gen.Options{Cycles: true}, engine.Minimal, 150},
		"alone":      {gen.Options{Policies: 1}, engine.Minimal, 400}, // No other policy's reads can hide a missing one.
		"mismatches": {gen.Options{Cycles: true, Mismatches: true, Policies: 2}, engine.Minimal, 250},
		"conforming": {gen.Options{}, engine.Conforming, 50},
	} {
		t.Run(name, func(t *testing.T) {
			gen.Agree(t, c.seeds, c.options, func(t *testing.T, generated *gen.Case) gen.Decider {
				return decideFromManifest(t, generated, engine.Options{WarnOnly: c.options.Mismatches}, c.shape)
			})
		})
	}
}

func decideFromManifest(t *testing.T, c *gen.Case, options engine.Options, shape engine.Shape) gen.Decider {
	t.Helper()
	slicer, err := slicerFromJSON(t, c.Bundle, loader.Memory(c.Entities), options)
	if err != nil {
		t.Fatal(err)
	}
	withPolicies, err := engine.New(c.Bundle, loader.Memory(c.Entities), options)
	if err != nil {
		t.Fatal(err)
	}
	return func(r types.Request) (gen.Answer, error) {
		request := engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}
		slice, err := slicer.Slice(t.Context(), request, shape)
		if err != nil {
			return gen.Answer{}, err
		}
		exact, err := withPolicies.Slice(t.Context(), request, shape)
		if err != nil {
			return gen.Answer{}, err
		}
		if shape == engine.Conforming {
			return c.Decide(append(gen.Actions(), slice.Entities...), r), sliceCovers(slice.Entities, exact.Entities)
		}
		for _, entity := range slice.Entities {
			if _, leaked := entity.Attributes.Get(gen.Secret); leaked {
				return gen.Answer{}, fmt.Errorf("the slice holds the secret of %s", entity.UID)
			}
		}
		return c.Decide(slice.Entities, r), sliceCovers(slice.Entities, exact.Entities)
	}
}

// sliceCovers checks that the manifest is an upper bound on what the engine returns.
func sliceCovers(bound, exact []types.Entity) error {
	for _, entity := range exact {
		var upper types.Entity
		if at := slices.IndexFunc(bound, func(e types.Entity) bool { return e.UID == entity.UID }); at >= 0 {
			upper = bound[at]
		}
		lacksParent := slices.ContainsFunc(entity.Parents.Slice(), func(parent types.EntityUID) bool { return !upper.Parents.Contains(parent) })
		if upper.UID.IsZero() || lacksParent || !valueCovers(upper.Attributes, entity.Attributes) || !valueCovers(upper.Tags, entity.Tags) {
			return fmt.Errorf("the engine gives %s\nand the manifest only %s", cedarjson.AppendEntity(nil, entity), cedarjson.AppendEntity(nil, upper))
		}
	}
	return nil
}

func valueCovers(bound, exact types.Value) bool {
	switch exact := exact.(type) {
	case types.Record:
		record, _ := bound.(types.Record)
		for name, field := range exact.All() {
			if upper, present := record.Get(name); !present || !valueCovers(upper, field) {
				return false
			}
		}
		return true
	case types.Set:
		set, _ := bound.(types.Set)
		// Any member will do to show that a set is not empty, and the two need not pick the same.
		anyMember := exact.Len() == 1 && set.Len() > 0
		return anyMember || !slices.ContainsFunc(exact.Slice(), func(member types.Value) bool { return !set.Contains(member) })
	}
	return exact.Equal(bound)
}

func TestRoundsStayWithinTheManifestsBound(t *testing.T) {
	checked := 0
	for seed := range uint64(300) {
		c := gen.New(t, seed, gen.Options{Policies: 1, Requests: 10})
		slicer, err := slicerFromJSON(t, c.Bundle, loader.Memory(c.Entities), engine.Options{})
		if err != nil {
			t.Fatal(err)
		}
		// Against nothing, a comparison lists the reads and the bound of every request type that has any.
		changes := manifest.Compare(nil, manifest.Compute(c.Bundle))
		for _, r := range c.Requests {
			at := slices.IndexFunc(changes, func(change manifest.Change) bool {
				return change.Principal == r.Principal.Type && change.Action == r.Action && change.Resource == r.Resource.Type
			})
			if at < 0 || slices.ContainsFunc(changes[at].Added, walksHierarchy) {
				continue
			}
			slice, err := slicer.Slice(t.Context(), engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context}, engine.Minimal)
			if checked++; err != nil || slice.Rounds > changes[at].RoundsAfter {
				t.Fatalf("seed %d: %d rounds, error %v, for\n%s", seed, slice.Rounds, err, changes[at:at+1])
			}
		}
	}
	if checked < 100 {
		t.Errorf("only %d requests were checked", checked)
	}
}

func walksHierarchy(read manifest.Read) bool {
	return read.Path != "action" && strings.HasPrefix(read.Use, "in ")
}

func TestSlicerTakesAnOperandThatPrintsLongerThanAPolicyMayBe(t *testing.T) {
	key := strings.Repeat("\x01", 250_000) // Each prints as five characters.
	b, err := policy.Parse([]byte(`entity U { s: Set<String> }; action a appliesTo { principal: U, resource: U };`),
		[]byte(`permit (principal, action, resource) when { resource.s.contains(if principal == resource then "`+key+`" else "") };`), nil)
	if err != nil {
		t.Fatal(err)
	}
	uid, members := types.NewEntityUID("U", "u"), types.NewSet(types.String(key))
	attributes := types.NewRecord(types.RecordMap{"s": members})
	slicer, err := engine.NewSlicer(manifest.Compute(b), loader.Memory{uid: {UID: uid, Attributes: attributes}}, engine.Options{})
	if err != nil {
		t.Fatal(err)
	}
	slice, err := slicer.Slice(t.Context(), engine.Request{Principal: uid, Action: types.NewEntityUID("Action", "a"), Resource: uid}, engine.Minimal)
	if err != nil || !slices.ContainsFunc(slice.Entities, func(e types.Entity) bool { return e.Attributes.Equal(attributes) }) {
		t.Errorf("the slice lacks the member that is probed for; error %v", err)
	}
}
