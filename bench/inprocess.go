package bench

import (
	"maps"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func measureCold(t testing.TB, r *suite) {
	dsn := r.drive.db.DSN
	for _, s := range distributions {
		work := r.drive.workload(t, s, r.cold, r.cold)
		contenders := []contender{
			{name: "Shingle, empty cache", source: dsn, open: r.openCold, work: work},
			{name: "Shingle, no cache", source: dsn, open: r.openUncached, work: work},
			{name: "Shingle, from Redis only", source: r.filledRedis(t, work), open: r.openRedisOnly, work: work},
			{name: "hand-written SQL", source: dsn, open: openByHand, work: work},
			{name: "cedar-go, a query per entity", source: dsn, open: openGetter, work: work},
		}
		if r.rustCedar != "" {
			contenders = append(contenders, contender{name: "Rust Cedar, batched evaluation", source: dsn, open: r.openRustBatched, work: work, remote: true})
		}
		rows := r.compare(t, "cold, in process", contenders...)
		cold, uncached, redis, byHand, perEntity := rows[0].Median, rows[1].Median, rows[2].Median, rows[3].Median, rows[4].Median
		r.addTarget("Cold check: Shingle with an empty cache ÷ hand-written SQL", atMost(1.75), s, ratio(cold, byHand))
		r.addTarget("Cold check, p99: Shingle with an empty cache ÷ hand-written SQL", atMost(2.5), s, ratio(rows[0].P99, rows[3].P99))
		r.addTarget("Cold check: cedar-go with a query per entity ÷ Shingle with an empty cache", atLeast(4), s, ratio(perEntity, cold))
		r.addTarget("Cold check: cedar-go with a query per entity ÷ Shingle with no cache", atLeast(4), s, ratio(perEntity, uncached))
		r.addTarget("Cold check: Shingle from Redis only ÷ Shingle with an empty cache", atMost(1), s, ratio(redis, cold))
		if r.rustCedar != "" {
			r.addTarget("Cold check: Rust Cedar's batched evaluation ÷ Shingle with an empty cache", atLeast(3), s, ratio(rows[5].Median, cold))
		}
	}
}

// filledRedis returns the URL of a Redis to which another gateway has written the warm-up.
func (r *suite) filledRedis(t testing.TB, w *workload) string {
	t.Helper()
	url := testenv.StartRedis(t).URL
	other := newCache(t, r.openSource(t, r.drive.db.DSN), cache.Options{Redis: url})
	warmUp(t, engineChecker(newEngine(t, r.bundle, other)), w)
	if err := other.Close(); err != nil {
		t.Fatal(err)
	}
	return url
}

// openRedisOnly has no room in memory, so that every check goes to Redis.
func (r *suite) openRedisOnly(t testing.TB, url string, _ *workload) checker {
	t.Helper()
	c := newCache(t, r.openSource(t, r.drive.db.DSN), cache.Options{Redis: url, MaxBytes: 1})
	t.Cleanup(func() {
		// A pair can need a part that its warm-up did not, such as another member of a huge set.
		if stats := c.Stats(); stats.MemoryHits > 0 || stats.SourceCalls*10 > stats.Redis.Trips {
			t.Errorf("the checks were not served from Redis: %+v", stats)
		}
	})
	return engineChecker(newEngine(t, r.bundle, c))
}

func measureWarm(t testing.TB, r *suite) {
	dsn := r.drive.db.DSN
	entities := loadAllEntities(t, dsn)
	var rust checker
	if r.rustCedar != "" {
		rust = r.startRustCedar(t, "memory", dsn)
	}
	for _, s := range distributions {
		work := r.drive.workload(t, s, r.workingSet, r.warm)
		contenders := []contender{
			{name: "Shingle", source: dsn, open: r.openWarm(r.bundle), work: work},
			{name: "cedar-go, all entities in memory", source: dsn, open: openInMemory(entities), work: work},
		}
		if r.rustCedar != "" {
			open := func(testing.TB, string, *workload) checker { return rust }
			contenders = append(contenders, contender{name: "Rust Cedar, all entities in memory", source: dsn, open: open, work: work, remote: true})
		}
		rows := r.compare(t, "warm, in process", contenders...)
		r.addTarget("Warm check: Shingle ÷ cedar-go with all entities in memory", atMost(1.5), s, ratio(rows[0].Median, rows[1].Median))
	}
}

func measureSlices(t testing.TB, r *suite) {
	dsn := r.drive.db.DSN
	e, g, policies := newEngine(t, r.bundle, r.openSource(t, dsn)), &getter{conn: connect(t, dsn)}, cedarPolicies(t)
	size := func(entities []types.Entity) int {
		return len(jsontree.AppendArray(nil, entities, cedarjson.AppendEntity))
	}
	for _, s := range distributions {
		r.progress("slices, %s", s)
		var sliced, whole []int
		for _, p := range r.drive.workload(t, s, r.cold, r.cold).asked {
			_, loaded, err := g.decide(policies, &p)
			whole = append(whole, size(slices.Collect(maps.Values(must(loaded, err)(t)))))
			sliced = append(sliced, size(must(e.Slice(t.Context(), p.forEngine(), engine.Minimal))(t).Entities))
		}
		ours, theirs := quantile(sliced, 0.5), quantile(whole, 0.5)
		r.addNote("Median slice, as JSON", s, formatBytes(float64(ours)))
		r.addNote("Median of what cedar-go loads with a query per entity, as JSON", s, formatBytes(float64(theirs)))
		r.addTarget("Median size as JSON: the slice ÷ what cedar-go loads with a query per entity", atMost(0.25), s, ratio(ours, theirs))
	}
}
