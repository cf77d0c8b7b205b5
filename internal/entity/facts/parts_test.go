package facts_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// world makes small entities and Parts from few names and values, so that they often meet.
type world struct{ *rand.Rand }

var fieldNames = []types.String{"n", "r", "s"}

func (w world) oneIn(n int) bool { return w.IntN(n) == 0 }

func (w world) members() (members []types.Value) {
	for n := range types.Long(3) {
		if w.oneIn(2) {
			members = append(members, n)
		}
	}
	return members
}

// record mostly gives each field the kind that the schema declares.
func (w world) record(depth int) types.Record {
	fields := types.RecordMap{}
	for _, name := range fieldNames {
		kind := name
		if w.oneIn(6) {
			kind = fieldNames[w.IntN(len(fieldNames))]
		}
		switch {
		case w.oneIn(6):
		case kind == "n":
			fields[name] = types.Long(w.IntN(3))
		case kind == "s":
			fields[name] = types.NewSet(w.members()...)
		case depth > 0:
			fields[name] = w.record(depth - 1)
		}
	}
	return types.NewRecord(fields)
}

func (w world) entity() types.Entity {
	parents := []types.EntityUID{group, user}[:w.IntN(3)]
	return types.Entity{UID: user, Attributes: w.record(1), Tags: w.record(1), Parents: types.NewEntityUIDSet(parents...)}
}

func (w world) fields(depth int) (fields []facts.Field) {
	for _, name := range fieldNames {
		if depth > 0 && w.oneIn(3) {
			fields = append(fields, facts.Field{Name: name, Parts: &facts.Parts{
				All: w.oneIn(5), Members: w.members(), AnyMember: w.oneIn(3), Fields: w.fields(depth - 1),
			}})
		}
	}
	return fields
}

func (w world) want() *facts.Parts {
	want := &facts.Parts{All: w.oneIn(12), Fields: w.fields(2), Parents: w.oneIn(3)}
	if w.oneIn(3) {
		want.Tags = w.fields(2)
	}
	if w.oneIn(12) {
		want.AllTags = facts.Presence
	}
	return want
}

func forManyWorlds(t *testing.T, check func(world)) {
	for seed := range uint64(600) {
		if check(world{rand.New(rand.NewPCG(seed, 0))}); t.Failed() {
			t.Fatalf("with seed %d", seed)
		}
	}
}

// observe writes down all that a policy which reads want can learn of a value. It is the oracle, and does not use Cut.
func observe(value types.Value, want *facts.Parts) string {
	var seen []any
	switch value := value.(type) {
	case types.Set:
		if want.All {
			return fmt.Sprint("set", value.Len(), value.Contains(types.Long(0)), value.Contains(types.Long(1)))
		}
		seen = append(seen, "set", want.AnyMember && value.Len() == 0)
		for _, member := range want.Members {
			seen = append(seen, value.Contains(member))
		}
	case types.Record:
		seen = append(seen, "record")
		for _, name := range fieldNames {
			if field, _ := value.Get(name); want.Field(name) != nil {
				seen = append(seen, name, observe(field, want.Field(name)))
			}
		}
	default:
		seen = append(seen, value)
	}
	return fmt.Sprint(seen)
}

func observeEntity(entity types.Entity, want *facts.Parts) string {
	return fmt.Sprint(
		observe(entity.Attributes, want),
		observe(entity.Tags, &facts.Parts{All: want.AllTags != nil, Fields: want.Tags}),
		want.Parents && entity.Parents.Contains(group), want.Parents && entity.Parents.Contains(user))
}

// checkTruthful checks that the entity answers each of the given Parts, and whatever else it claims to, as the whole does.
func checkTruthful(t *testing.T, w world, whole types.Entity, entity *facts.Entity, answered ...*facts.Parts) {
	t.Helper()
	for _, want := range answered {
		if !entity.Answers(want) {
			t.Errorf("%v does not answer what it was read for", entity.Cedar())
		}
	}
	for range 20 {
		answered = append(answered, w.want())
	}
	for _, want := range answered {
		if got, truth := observeEntity(entity.Cedar(), want), observeEntity(whole, want); entity.Answers(want) && got != truth {
			t.Errorf("a read finds %s, but in the whole entity %s", got, truth)
		}
	}
}

func TestACutEntityAnswersOnlyTruthfully(t *testing.T) {
	forManyWorlds(t, func(w world) {
		whole, want := w.entity(), w.want()
		checkTruthful(t, w, whole, readingOf(whole, want), want)
	})
}

func TestMergedReadingsAnswerAllThatEachDid(t *testing.T) {
	forManyWorlds(t, func(w world) {
		whole, a, b, c := w.entity(), w.want(), w.want(), w.want()
		first := readingOf(whole, a)
		merged := facts.Merge(readingOf(whole, c), facts.Merge(first, readingOf(whole, b)))
		checkTruthful(t, w, whole, merged, a, b, c, facts.Union(a, b, c))
		if again := readingOf(whole, a); !cmp.Equal(first.Known, again.Known) {
			t.Error("Merge changed a reading that others share")
		}
	})
}

// A request that merges a newer load must still have an answer to all it asked, or it would ask for ever.
func TestReadingsOfChangedDataStillAnswerWhenMerged(t *testing.T) {
	forManyWorlds(t, func(w world) {
		before, a := w.entity(), w.want()
		b := facts.Union(a, w.want())
		if merged := facts.Merge(readingOf(w.entity(), b), readingOf(before, a)); !merged.Answers(b) {
			t.Errorf("%v does not answer what its newer reading did", merged.Cedar())
		}
	})
}

func checkNothingBadIsKept(t *testing.T, entity, kept *facts.Entity, strict bool, want *facts.Parts) {
	t.Helper()
	fault := entity.FaultIn(want)
	fails := fault != nil && (strict || !fault.Mismatch)
	switch answers := kept.Answers(want); {
	case fails && answers:
		t.Errorf("the cache would answer in place of %s", fault.Describe(user))
	case answers && (kept.FaultIn(want) == nil) != (fault == nil):
		t.Errorf("the cache would find %+v in place of %+v", kept.FaultIn(want), fault)
	}
}

func TestACacheKeepsNoPartThatFails(t *testing.T) {
	forManyWorlds(t, func(w world) {
		whole, strict := w.entity(), !w.oneIn(4)
		entity := facts.Whole(testSchema, whole)
		if w.oneIn(2) {
			entity = readingOf(whole, w.want())
		}
		kept := entity.Cacheable(testSchema, strict)
		checkTruthful(t, w, whole, kept)
		for range 20 {
			checkNothingBadIsKept(t, entity, kept, strict, w.want())
		}
	})
}

func TestACacheKeepsWhatIsSound(t *testing.T) {
	kept := decode(t, `"parents": [], "attrs": {"n": 1, "ip": "nowhere"}`).Cacheable(testSchema, true)
	if !kept.Answers(facts.Union(attr("n"), attr("s"), tag("t"), &facts.Parts{Parents: true})) || kept.Answers(attr("ip")) {
		t.Errorf("kept %+v", kept.Known)
	}
	if broken := facts.Broken(testSchema, user, "unreadable"); broken.Cacheable(testSchema, false) != nil {
		t.Error("a broken entity was kept")
	}
	if absent := facts.Absent(testSchema, user); absent.Cacheable(testSchema, true) != absent {
		t.Error("absence was not kept")
	}
}

func TestAnswersAboutAncestorsMergeAndAreNotKept(t *testing.T) {
	other := types.NewEntityUID("Group", "h")
	about := func(ancestors ...types.EntityUID) *facts.Parts {
		return &facts.Parts{Parents: true, Ancestors: ancestors}
	}
	answer := func(ancestor types.EntityUID, in bool) *facts.Entity {
		return facts.Found(testSchema, facts.Entity{UID: user, Known: about(ancestor), In: map[types.EntityUID]bool{ancestor: in}})
	}
	first := answer(group, true)
	merged := facts.Merge(first, answer(other, false))
	if first.Answers(about(other)) || !merged.Answers(about(group, other)) || !merged.In[group] || merged.In[other] {
		t.Errorf("got %v, then %v", first.In, merged.In)
	}
	if merged.Cacheable(testSchema, true).Answers(about(group)) {
		t.Error("an answer that depends on other entities was kept")
	}
}

func TestCutKeepsNoMoreThanIsRead(t *testing.T) {
	set := types.NewSet(types.Long(3), types.Long(1), types.Long(2))
	for _, test := range []struct {
		want *facts.Parts
		kept []types.Value
	}{
		{facts.Presence, nil},
		{&facts.Parts{Members: []types.Value{types.Long(2), types.Long(9)}}, []types.Value{types.Long(2)}},
		{&facts.Parts{Members: []types.Value{types.Long(2)}, AnyMember: true}, []types.Value{types.Long(2)}},
		{&facts.Parts{AnyMember: true}, []types.Value{types.Long(1)}},
	} {
		if got := facts.Cut(set, test.want); !got.Equal(types.NewSet(test.kept...)) {
			t.Errorf("%+v: got %v, want %v", test.want, got, test.kept)
		}
	}
	record := types.NewRecord(types.RecordMap{"n": types.Long(1), "s": set})
	if got := slices.Collect(facts.CutRecord(record, attr("n").Field).Keys()); !slices.Equal(got, []types.String{"n"}) {
		t.Errorf("kept the fields %v", got)
	}
}
