package bench

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// policyRow is the time of one job at several sizes.
type policyRow struct{ Name, Sizes, Times string }

// timings holds the median time of Go benchmarks by name.
type timings map[string]time.Duration

var benchmarkLine = regexp.MustCompile(`(?m)^Benchmark(\S+?)(?:-\d+)?\s+\d+\s+([\d.]+) ns/op`)

// goBenchmarks runs benchmarks that need a package's own test helpers, and so live there.
func (r *suite) goBenchmarks(t testing.TB, pkg, pattern, benchtime string) timings {
	t.Helper()
	r.progress("%s in %s", pattern, pkg)
	cmd := exec.CommandContext(t.Context(), "go", "test", "-run", "^$", "-bench", pattern, "-benchtime", benchtime, "-count", "3", pkg)
	cmd.Dir = ".."
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	runs, medians := map[string][]time.Duration{}, timings{}
	for _, line := range benchmarkLine.FindAllStringSubmatch(string(output), -1) {
		runs[line[1]] = append(runs[line[1]], time.Duration(must(strconv.ParseFloat(line[2], 64))(t)))
		medians[line[1]] = quantile(runs[line[1]], 0.5)
	}
	return medians
}

// slowest returns the longest time among the benchmarks whose names have the given ending.
func (all timings) slowest(t testing.TB, ending string) time.Duration {
	t.Helper()
	var times []time.Duration
	for name, took := range all {
		if strings.HasSuffix(name, "/"+ending) {
			times = append(times, took)
		}
	}
	if len(times) == 0 {
		t.Fatalf("no benchmark's name ends in %s: %v", ending, all)
	}
	return slices.Max(times)
}

func measurePolicies(t testing.TB, r *suite) {
	recompute := r.goBenchmarks(t, "./internal/events/follow", "PublishToLive/recompute", "2x").slowest(t, "recompute")
	live := r.goBenchmarks(t, "./internal/events/follow", "PublishToLive/(policy|link)", "20x")
	r.Policies = append(r.Policies, policyRow{"Compile all policies and their manifest, on one gateway", "10,000 policies", formatTime(recompute)})
	r.Policies = append(r.Policies, policyRow{"Publish one changed policy as a whole bundle, until three gateways serve it", "10,000 policies", formatTime(live.slowest(t, "policy-read-whole"))})
	for _, change := range []struct{ benchmark, name string }{{"policy", "one changed policy as an edit"}, {"link", "one link"}} {
		took := live.slowest(t, change.benchmark)
		r.Policies = append(r.Policies, policyRow{"Publish " + change.name + ", until three gateways serve it", "10,000 policies", formatTime(took)})
		r.addTarget("Publishing "+change.name+" ÷ compiling all 10,000 policies", atMost(0.1), uniform, ratio(took, recompute))
	}

	// series adds a row for a job whose benchmarks' names have a size in them.
	series := func(all timings, name, ending, unit string, sizes ...int) {
		var labels, times []string
		for _, size := range sizes {
			labels, times = append(labels, formatCount(float64(size))), append(times, formatTime(all.slowest(t, fmt.Sprintf(ending, size))))
		}
		r.Policies = append(r.Policies, policyRow{name, strings.Join(labels, " / ") + " " + unit, strings.Join(times, " / ")})
	}
	grown := r.goBenchmarks(t, "./manifest", "Growth///types=10$/(compile|manifest)", "1x")
	series(grown, "Parse and validate, 10 request types", "policies=%d/types=10/compile", "policies", 100, 1000, 10_000)
	series(grown, "Compute the manifest, 10 request types", "policies=%d/types=10/manifest", "policies", 100, 1000, 10_000)
	grown = r.goBenchmarks(t, "./manifest", "Growth//policies=1000$//(compile|manifest)", "1x")
	series(grown, "Parse and validate, 1,000 policies", "policies=1000/types=%d/compile", "request types", 10, 100, 1000)
	series(grown, "Compute the manifest, 1,000 policies", "policies=1000/types=%d/manifest", "request types", 10, 100, 1000)
	nested := r.goBenchmarks(t, "./manifest", "NestedIfs///(manifest|cold|warm)", "50ms")
	for _, job := range [][2]string{{"Compute the manifest", "manifest"}, {"Cold check", "cold"}, {"Warm check", "warm"}} {
		series(nested, job[0]+", one policy of nested `if`s", "depth=%d/"+job[1], "deep", 10, 40, 160)
	}
}
