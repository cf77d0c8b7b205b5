package bench

import (
	"cmp"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// checker is one way to decide.
type checker struct {
	allows func(*pair) (bool, error)
	// emptyCaches, if set, runs before each check, and is not measured.
	emptyCaches func() error
	// timesItself, if set, decides many checks in another process, which times them.
	timesItself func([]pair) ([]timedDecision, error)
}

// opener returns a checker that reads from the server at the URL source.
type opener = func(t testing.TB, source string, w *workload) checker

// contender is one of the things that a case compares. It is opened twice: once to be timed,
// and once behind a relay that counts its round trips and bytes.
type contender struct {
	name string
	// source is the URL of the server that it reads from.
	source string
	open   opener
	// work holds its checks.
	work *workload
	// remote says that it runs in another process, whose allocations are not seen.
	remote bool
}

// latency is one contender's row.
type latency struct {
	Case, Name   string
	Distribution distribution
	Median, P99  time.Duration
	// These are averages for one check. Allocations is negative if it is not known.
	Allocations, Trips, Bytes float64
}

// compare measures the contenders, and adds their rows to the report.
func (r *suite) compare(t testing.TB, name string, contenders ...contender) []latency {
	t.Helper()
	r.progress("%s, %s", name, contenders[0].work.distribution)
	runners := make([]runner, len(contenders))
	for i, c := range contenders {
		runners[i] = runner{c.name, c.open(t, c.source, c.work), c.work.asked}
	}
	rows := make([]latency, len(contenders))
	for i, times := range r.takeTurns(t, runners...) {
		c := contenders[i]
		rows[i] = latency{Case: name, Name: c.name, Distribution: c.work.distribution, Median: quantile(times, 0.5), P99: quantile(times, 0.99)}
		r.count(t, c, &rows[i])
		r.progress("    %-40s median %s", c.name, formatTime(rows[i].Median))
	}
	r.Latencies = append(r.Latencies, rows...)
	return rows
}

// runner is an open checker with its checks.
type runner struct {
	name string
	checker
	pairs []pair
}

// takeTurns runs a share of each runner's checks in rotation, and returns the time of each check of each runner.
func (r *suite) takeTurns(t testing.TB, runners ...runner) [][]time.Duration {
	t.Helper()
	runtime.GC()
	times := make([][]time.Duration, len(runners))
	for turn := range r.turns {
		for i, run := range runners {
			share := run.pairs[turn*len(run.pairs)/r.turns : (turn+1)*len(run.pairs)/r.turns]
			times[i] = append(times[i], run.timeEach(t, share)...)
		}
	}
	return times
}

func (run runner) timeEach(t testing.TB, pairs []pair) []time.Duration {
	t.Helper()
	times := make([]time.Duration, 0, len(pairs))
	if run.timesItself != nil {
		for i, decision := range must(run.timesItself(pairs))(t) {
			run.verify(t, &pairs[i], decision.allowed, nil)
			times = append(times, decision.took)
		}
		return times
	}
	run.each(t, pairs, func(check func()) {
		start := time.Now()
		check()
		times = append(times, time.Since(start))
	})
	return times
}

// each hands the check of each pair to measure, and ends the run at a wrong decision.
func (run runner) each(t testing.TB, pairs []pair, measure func(check func())) {
	t.Helper()
	var p *pair
	var allowed bool
	var err error
	check := func() { allowed, err = run.allows(p) }
	for i := range pairs {
		if p = &pairs[i]; run.emptyCaches != nil {
			if err := run.emptyCaches(); err != nil {
				t.Fatalf("%s: %v", run.name, err)
			}
		}
		measure(check)
		run.verify(t, p, allowed, err)
	}
}

func (run runner) verify(t testing.TB, p *pair, allowed bool, err error) {
	if err != nil || allowed != p.allowed {
		t.Fatalf("%s: %s on %s: got %v and error %v, want %v", run.name, p.request.Principal, p.request.Resource, allowed, err, p.allowed)
	}
}

// count fills in what a check costs besides time. It has a run of its own, since a relay and counting both take time.
func (r *suite) count(t testing.TB, c contender, row *latency) {
	t.Helper()
	relay, source := testenv.StartProxy(t, c.source)
	work := c.work.first(r.counted)
	var before, after runtime.MemStats
	share := 1 / float64(len(work.asked))
	runner{name: c.name, checker: c.open(t, source, work)}.each(t, work.asked, func(check func()) {
		runtime.ReadMemStats(&before)
		trips, bytes := relay.During(check)
		runtime.ReadMemStats(&after)
		row.Allocations += float64(after.Mallocs-before.Mallocs) * share
		row.Trips += float64(trips) * share
		row.Bytes += float64(bytes) * share
	})
	if c.remote {
		row.Allocations = -1
	}
}

func quantile[T cmp.Ordered](values []T, q float64) T {
	slices.Sort(values)
	return values[int(q*float64(len(values)))]
}

func ratio[T ~int | ~int64 | ~float64](a, b T) float64 { return float64(a) / float64(b) }
