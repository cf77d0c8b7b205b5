package bench

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/policy"
)

// measureImpact drops the condition that an issue is not confidential.
func measureImpact(t testing.TB, r *suite) {
	k := r.newTracker(t, r.manyDocuments)
	before, conn := k.open(t), connect(t, k.db.DSN)
	changed := strings.ReplaceAll(trackerFile(t, "policies.cedar"), "!resource.confidential && ", "")
	after := must(before.With(must(policy.Parse([]byte(trackerFile(t, "schema.cedarschema")), []byte(changed), nil))(t)))(t)
	byHand := trackerFile(t, "impact.sql")
	gained := func(options impact.Options) []string {
		options.Limit, options.Budget = 10, time.Minute
		report := must(impact.Compare(t.Context(), before, after, options))(t)
		if !report.Complete || report.Lost.Count > 0 {
			t.Fatalf("the impact is %+v", report)
		}
		return []string{fmt.Sprint(report.Gained.Count)}
	}
	r.compareLists(t, listCase{
		name: "tracker: the impact of a change on all users", peer: preparedByHand, count: r.turns, most: 5,
		own:   func(int) []string { return gained(impact.Options{}) },
		other: func(int) []string { return column(t, conn, byHand) },
	})
	var start, end runtime.MemStats
	runtime.ReadMemStats(&start)
	gained(impact.Options{})
	runtime.ReadMemStats(&end)
	r.addTarget("MiB allocated for the impact of a change on all users", atMost(16), uniform, ratio(int64(end.TotalAlloc-start.TotalAlloc), mebibyte)) //nolint:gosec // It is small.

	ofUser := func(i int) []string { return gained(impact.Options{Principal: issuesOf(k.user(i)).Principal}) }
	listed := func(e *engine.Engine, i int) int {
		return len(pageOf(t, e, issuesOf(k.user(i)), engine.Page{Limit: 1000}).ids) // An organisation has 500 issues.
	}
	for i := range r.counted / 5 {
		if got, want := ofUser(i)[0], fmt.Sprint(listed(after, i)-listed(before, i)); got != want {
			t.Fatalf("user %s gains %s issues, and its list grows by %s", k.user(i), got, want)
		}
	}
	r.compareLists(t, listCase{
		name: "tracker: the impact of a change on one user", peer: "Shingle, that user's whole list", count: r.counted, most: 3, differ: true,
		own: ofUser, other: func(i int) []string { return []string{fmt.Sprint(listed(before, i))} },
	})
}
