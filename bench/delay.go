package bench

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/loader"
)

const addedDelay = 2 * time.Millisecond

// measureDelay infers how many round trips a cold check waits for, from how much slower it gets when each trip is delayed.
// Timers fire late, so one trip is not taken to cost addedDelay. It costs what the delay adds to the hand-written
// statement, which is known to take one trip.
func measureDelay(t testing.TB, r *suite) {
	dsn := r.drive.db.DSN
	url := serveEntities(t, loadAllEntities(t, dsn))
	overHTTP := func(t testing.TB, url string) loader.Store {
		source := must(loader.OpenHTTP(loader.HTTPConfig{URL: url}, r.bundle.Schema()))(t)
		t.Cleanup(func() { _ = source.Close() })
		return source
	}
	for _, s := range distributions {
		r.progress("%s added to each round trip, %s", addedDelay, s)
		work := r.drive.workload(t, s, r.cold, r.cold).first(r.counted)
		var runners []runner
		for _, c := range []contender{
			{name: "hand-written SQL", source: dsn, open: openByHand},
			{name: "Shingle on Postgres", source: dsn, open: r.openCold},
			{name: "Shingle on an HTTP loader", source: url, open: func(t testing.TB, url string, _ *workload) checker {
				return coldChecker(t, r.bundle, overHTTP(t, url))
			}},
		} {
			for _, delay := range []time.Duration{0, addedDelay} {
				relay, source := testenv.StartProxy(t, c.source)
				runners = append(runners, runner{c.name, c.open(t, source, work), work.asked})
				relay.Delay(delay)
			}
		}
		times := r.takeTurns(t, runners...)
		// Each check is compared with the same check without the delay, since checks differ in how many rounds they take.
		added := func(contender int, share func(check int) float64) float64 {
			extra := make([]float64, len(work.asked))
			for i := range extra {
				extra[i] = float64(times[2*contender+1][i]-times[2*contender][i]) / share(i)
			}
			return quantile(extra, 0.5)
		}
		once := func(int) float64 { return 1 }
		e, rounds := newEngine(t, r.bundle, overHTTP(t, url)), make([]float64, len(work.asked))
		for i, p := range work.asked {
			rounds[i] = float64(must(e.Authorize(t.Context(), p.forEngine()))(t).Rounds)
		}
		unit := added(0, once)
		r.addTarget("Round trips that a cold check on Postgres waits for", about(1), s, added(1, once)/unit)
		r.addTarget("Round trips that each round on an HTTP loader waits for", about(1), s, added(2, func(i int) float64 { return rounds[i] })/unit)
		r.addNote("Median rounds of a cold check on an HTTP loader", s, formatCount(quantile(rounds, 0.5)))
	}
}

// serveEntities is the simplest HTTP loader: it answers with whole entities.
func serveEntities(t testing.TB, entities types.EntityMap) (url string) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var call struct{ UIDs []types.EntityUID }
		if err := json.NewDecoder(r.Body).Decode(&call); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		found, _ := loader.Memory(entities).Load(r.Context(), call.UIDs) // It fails only once the caller has gone.
		_, _ = w.Write(append(jsontree.AppendArray([]byte(`{"entities":`), found, cedarjson.AppendEntity), '}'))
	}))
	t.Cleanup(server.Close)
	return server.URL
}
