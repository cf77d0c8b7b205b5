package bench

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"
)

const mebibyte = 1 << 20

func measureScale(t testing.TB, r *suite) {
	drives := []*drive{r.drive, r.newDrive(t, r.manyDocuments)}
	onBoth := func(name string, s distribution, warmUp, asked int, open func(testing.TB, string, *workload) checker) {
		var contenders []contender
		for _, d := range drives {
			label := fmt.Sprintf("Shingle, %s documents", formatCount(float64(d.documents)))
			contenders = append(contenders, contender{name: label, source: d.db.DSN, open: open, work: d.workload(t, s, warmUp, asked)})
		}
		rows := r.compare(t, name+", with more documents", contenders...)
		target := fmt.Sprintf("Time of a %s check: with %s documents ÷ with %s", name, formatCount(float64(r.manyDocuments)), formatCount(float64(r.documents)))
		r.addTarget(target, atMost(1.3), s, ratio(rows[1].Median, rows[0].Median))
	}
	for _, s := range distributions {
		onBoth("cold", s, r.cold, r.cold, r.openCold)
		onBoth("warm", s, r.workingSet, r.warm, r.openWarm(r.bundle))
	}
	r.measureMemory(t, drives[1])
}

// measureMemory asks for one document after another until the cache has evicted as many entries as it holds.
func (r *suite) measureMemory(t testing.TB, d *drive) {
	t.Helper()
	r.progress("filling a cache of %s", formatBytes(float64(r.cacheBytes)))
	gateway := r.startGateway(t, d.db.DSN, "--cache-size", strconv.FormatInt(r.cacheBytes, 10))
	status := fmt.Sprintf("/proc/%d/status", gateway.pid)
	if _, err := os.Stat(status); err != nil {
		t.Logf("memory is measured only on Linux: %v", err)
		return
	}
	filling := gateway.load(t, "filling the cache", draw(workloadShape{uniform, d.documents, 0}, d.documents).warmUp)
	filling.verifyDecisions = false
	metric := func(name string) float64 {
		return numberAfter(t, "\n"+name, must(gateway.call("/metrics", nil))(t))
	}
	for asked := 0; metric("shingle_cache_evictions_total") <= metric("shingle_cache_entries"); {
		if asked += d.documents / 100; asked > d.documents {
			t.Fatal("every document has been asked for, and the cache has not turned over")
		}
		filling.run(t, func(at int) bool { return at < asked })
	}
	peak := numberAfter(t, "VmHWM:", must(os.ReadFile(status))(t)) * 1024
	r.addNote("Entities in a full cache of "+formatBytes(float64(r.cacheBytes)), uniform, formatCount(metric("shingle_cache_entries")))
	r.addTarget("A gateway's peak resident memory beyond `cache_size`, in MiB", atMost(100), uniform, (peak-float64(r.cacheBytes))/mebibyte)
}

func numberAfter(t testing.TB, label string, text []byte) float64 {
	t.Helper()
	found := regexp.MustCompile(label + `\s+(\S+)`).FindSubmatch(text)
	if found == nil {
		t.Fatalf("no %q in:\n%s", label, text)
	}
	return must(strconv.ParseFloat(string(found[1]), 64))(t)
}
