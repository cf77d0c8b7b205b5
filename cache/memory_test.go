package cache

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

func TestAbsenceIsRememberedUntilItsEvent(t *testing.T) {
	for kind, event := range eventsFor("a") {
		t.Run(kind, func(t *testing.T) {
			from := &store{}
			r := newRig(t, from, Options{})
			r.get(level("a"))
			from.setLevel("a", 1)
			if r.get(name("a")).Exists {
				t.Fatal("the absence was forgotten")
			}
			r.invalidate(event)
			wantLevel(t, r.get(level("a")), 1)
		})
	}
}

func TestAnEventSparesOtherEntities(t *testing.T) {
	r := newRig(t, &store{}, Options{})
	r.get(level("a"))
	r.invalidate(ledger.Event{UIDs: []types.EntityUID{user("b"), group("a")}, Types: []types.EntityType{"Group"}})
	if r.peek("a") == nil {
		t.Fatal("the entry is gone")
	}
}

func TestMergedPartsExpireWithTheOldest(t *testing.T) {
	from := &store{}
	from.setLevel("a", 1)
	r := newRig(t, from, Options{TTL: time.Hour})
	r.get(level("a"))
	r.age(40 * time.Minute)
	r.get(name("a"))
	r.get(facts.Need{UID: user("a"), Parts: facts.Union(attr("level"), attr("name"))})
	from.wantCalls(t, 2)
	if r.age(21 * time.Minute); r.peek("a") != nil {
		t.Fatal("adding a part prolonged the life of another")
	}
}

func TestAReadThatCoversTheOldOneRenewsIt(t *testing.T) {
	from := &store{}
	from.setLevel("a", 1)
	r := newRig(t, from, Options{TTL: time.Hour})
	r.get(level("a"))
	r.age(40 * time.Minute)
	r.get(facts.Need{UID: user("a"), Parts: facts.WholeEntity})
	if r.age(21 * time.Minute); r.peek("a") == nil {
		t.Fatal("the entry expired with a read that it no longer holds")
	}
}

func TestTheNewerReadDecidesWhetherAnEntityExists(t *testing.T) {
	s := parseSchema(t, schemaText)
	absent, present := facts.Absent(s, user("a")), facts.Found(s, facts.Entity{UID: user("a"), Known: attr("level")})
	for _, order := range [][2]*facts.Entity{{absent, present}, {present, absent}} {
		older, newer := stampedEntity{entity: order[0], began: 1}, stampedEntity{entity: order[1], began: 2}
		if combine(older, newer) != newer || combine(newer, older) != newer {
			t.Errorf("exists=%v lost to an older read", newer.entity.Exists)
		}
	}
}

func TestProbesAndFaultsDoNotPileUp(t *testing.T) {
	from := &store{}
	from.set(user("a"), types.RecordMap{"friends": types.NewSet(user("7")), "level": types.String("no number")})
	r := newRig(t, from, Options{})
	r.strict = false
	for i := range 3 * maxProbes {
		need := probe("a", user(strconv.Itoa(i)))
		need.Parts.Add(attr("level"))
		friends, _ := r.get(need).Attrs.Get("friends")
		if set, _ := friends.(types.Set); set.Contains(user(strconv.Itoa(i))) != (i == 7) {
			t.Fatalf("probe %d got %v", i, friends)
		}
		if held := r.peek("a"); probes(held.Known) > maxProbes || len(held.Faults) != 1 {
			t.Fatalf("the entry has %d probes and %d faults", probes(held.Known), len(held.Faults))
		}
	}
}

func TestAMismatchIsNeverServedToAStrictRequest(t *testing.T) {
	from := &store{}
	from.set(user("a"), types.RecordMap{"level": types.String("no number")})
	r := newRig(t, from, Options{})
	for _, r.strict = range []bool{true, false, false} {
		r.get(level("a"))
	}
	from.wantCalls(t, 2)
	from.setLevel("a", 1)
	r.strict = true
	wantLevel(t, r.get(level("a")), 1)
}

func TestASchemaChangeDropsOnlyTheTypesThatChanged(t *testing.T) {
	from := &store{}
	r := newRig(t, from, Options{})
	r.fetch(t.Context(), level("a"), facts.Need{UID: group("g"), Parts: facts.Presence})
	r.schema = parseSchema(t, strings.Replace(schemaText, "name?: String", "name?: ipaddr", 1))
	if r.peek("a") != nil || r.Peek(r.schema, group("g"), true) == nil {
		t.Fatal("want the user gone and the group kept")
	}
}

func TestEvictionKeepsTheBudgetAndWhatIsUsed(t *testing.T) {
	const budget = 1 << 20
	from := &store{}
	from.set(user("large"), types.RecordMap{"name": types.String(strings.Repeat("x", budget/4))})
	from.set(user("huge"), types.RecordMap{"name": types.String(strings.Repeat("x", budget))})
	r := newRig(t, from, Options{MaxBytes: budget})
	r.get(name("large"))
	for i := range 10_000 {
		if r.get(level(strconv.Itoa(i))); r.peek("large") == nil {
			t.Fatalf("an entry that is in use was evicted after %d others", i)
		}
	}
	r.get(name("huge"))
	if stats := r.Stats(); stats.Bytes > budget || stats.Bytes < budget*9/10 || stats.Evictions == 0 || r.peek("huge") != nil || r.peek("0") != nil {
		t.Fatalf("got %+v", stats)
	}
	r.invalidate(ledger.Event{All: true})
	if stats := r.Stats(); stats.Bytes != 0 || stats.Entries != 0 {
		t.Fatalf("after dropping everything: %+v", stats)
	}
}

func TestTheSizeEstimateIsHonest(t *testing.T) {
	s := parseSchema(t, schemaText)
	fresh := func(i int) types.EntityUID {
		return types.NewEntityUID(types.EntityType(strings.Clone("User")), types.String(fmt.Sprint("user-", i)))
	}
	withFriends := func(count int) func(int) *facts.Entity {
		return func(i int) *facts.Entity {
			friends := make([]types.Value, count)
			for j := range friends {
				friends[j] = fresh(j)
			}
			return facts.Whole(s, types.Entity{UID: fresh(i), Attributes: types.NewRecord(types.RecordMap{"friends": types.NewSet(friends...)})})
		}
	}
	for kind, build := range map[string]func(int) *facts.Entity{
		"absent": func(i int) *facts.Entity { return facts.Absent(s, fresh(i)) },
		"parts": func(i int) *facts.Entity {
			attrs := types.NewRecord(types.RecordMap{"boss": fresh(i), "level": types.Long(1000 + i), "friends": types.NewSet()})
			known := facts.Union(attr("boss"), attr("level"), probe("", fresh(i)).Parts)
			return facts.Found(s, facts.Entity{UID: fresh(i), Known: known, Attrs: attrs, Parents: []types.EntityUID{group(strconv.Itoa(i))}})
		},
		"text": func(i int) *facts.Entity {
			return facts.Whole(s, types.Entity{UID: fresh(i), Attributes: types.NewRecord(types.RecordMap{"name": types.String(strings.Repeat("x", 1000+i%2000))})})
		},
		"set of 20": withFriends(20), "set of 3000": withFriends(3000),
	} {
		t.Run(kind, func(t *testing.T) {
			before := liveHeap()
			m := newMemory(ledger.New(nil), 8<<20, time.Hour)
			for i := 0; m.evictions.Load() <= uint64(i/2); i++ {
				m.put(stampedEntity{entity: build(i)})
			}
			ratio := float64(liveHeap()-before) / float64(m.bytes.Load())
			if t.Logf("heap / estimate = %.2f", ratio); ratio < 0.8 || ratio > 1.15 {
				t.Fail()
			}
		})
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestPeekDoesNotAllocate(t *testing.T) {
	from := &store{}
	from.setLevel("a", 1)
	r := newRig(t, from, Options{})
	r.get(level("a"))
	if allocations := testing.AllocsPerRun(100, func() { r.peek("a"); r.peek("missing") }); allocations != 0 {
		t.Fatalf("%v allocations", allocations)
	}
}

func TestNoReadIsOlderThanAnEventBeforeIt(t *testing.T) {
	const users = 4
	from := &store{}
	r := newRig(t, from, Options{Concurrency: 2, MaxBytes: 3000})
	var announced [users]atomic.Int64
	var wg sync.WaitGroup
	for i := range users {
		id, random := strconv.Itoa(i), rand.New(rand.NewPCG(1, uint64(i)))
		from.setLevel(id, 0)
		wg.Go(func() {
			for version := 1; version <= 1000; version++ {
				from.setLevel(id, version)
				_, _ = r.Ledger().Invalidate(t.Context(), eventsFor(id)[[]string{"uid", "uid", "type", "all"}[version%4]])
				announced[i].Store(int64(version))
				runtime.Gosched()
			}
		})
		wg.Go(func() {
			for range 3000 {
				j := random.IntN(users)
				floor := types.Long(announced[j].Load())
				r.fetch(t.Context(), name(strconv.Itoa(j)))
				got := r.fetch(t.Context(), level(strconv.Itoa(j)))
				if got.err != nil {
					t.Error(got.err)
					return
				}
				value, _ := got.found[0].Attrs.Get("level")
				if version, _ := value.(types.Long); version < floor {
					t.Errorf("read version %d after %d was announced", version, floor)
					return
				}
			}
		})
	}
	wg.Wait()
}

func BenchmarkPeek(b *testing.B) {
	for _, eventsPerSecond := range []int{0, 1000} {
		b.Run(fmt.Sprint("events=", eventsPerSecond), func(b *testing.B) {
			r := newRig(b, &store{}, Options{TTL: time.Hour})
			uids := make([]types.EntityUID, 4096)
			for i := range uids {
				uids[i] = r.get(level(fmt.Sprint("user-", i))).UID
			}
			var over atomic.Bool
			var wg sync.WaitGroup
			wg.Go(func() {
				for start, sent := time.Now(), 0; !over.Load(); time.Sleep(time.Millisecond) {
					for ; sent < int(time.Since(start).Seconds()*float64(eventsPerSecond)); sent++ {
						_, _ = r.Ledger().Invalidate(b.Context(), ledger.Event{UIDs: []types.EntityUID{group(strconv.Itoa(sent))}})
					}
				}
			})
			for i := 0; b.Loop(); i++ {
				r.Peek(r.schema, uids[i%len(uids)], true)
			}
			over.Store(true)
			wg.Wait()
		})
	}
}

// BenchmarkMiss is what the cache adds to a lone request that has a deadline.
func BenchmarkMiss(b *testing.B) {
	r := newRig(b, &store{}, Options{MaxBytes: 1 << 20})
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		r.fetch(b.Context(), level(strconv.Itoa(i)))
	}
}
