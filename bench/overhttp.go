package bench

import (
	"fmt"
	"testing"
)

func measureHTTP(t testing.TB, r *suite) {
	var peer *openFGA
	if r.openFGA != "" {
		peer = r.loadOpenFGA(t, "drive", openFGAModel, r.drive.db.DSN, tuplesQuery)
	}
	for _, s := range distributions {
		r.coldOverHTTP(t, s, peer)
		r.warmOverHTTP(t, s, peer)
	}
}

func (r *suite) coldOverHTTP(t testing.TB, s distribution, peer *openFGA) {
	t.Helper()
	work := r.drive.workload(t, s, r.cold, r.cold)
	contenders := []contender{{name: "Shingle", source: r.drive.db.DSN, open: r.openColdGateway, work: work, remote: true}}
	if peer != nil {
		contenders = append(contenders, contender{name: "OpenFGA", source: peer.dsn, open: peer.openCold, work: work, remote: true})
	}
	if rows := r.compare(t, "cold, over HTTP", contenders...); peer != nil {
		r.addTarget("Cold check over HTTP: OpenFGA ÷ Shingle", atLeast(10), s, ratio(rows[1].Median, rows[0].Median))
	}
}

func (r *suite) warmOverHTTP(t testing.TB, s distribution, peer *openFGA) {
	t.Helper()
	work := r.drive.workload(t, s, r.httpWorkingSet, r.warm)
	var cached endpoint
	if peer != nil { // This comes first, because it takes so long that the gateway would close connections that have sent nothing.
		cached = peer.start(t, peer.dsn, openFGACaches...)
		cached.load(t, "OpenFGA's warm-up", work.warmUp).once(t)
	}
	gateway := r.startWarmGateway(t, work)
	scenarios := []scenario{
		{load: gateway.load(t, "Shingle", work.asked)},
		{load: healthOf(gateway).load(t, "Shingle's `/healthz`, which decides nothing", work.asked)},
	}
	if peer != nil {
		scenarios = append(scenarios,
			scenario{load: cached.load(t, "OpenFGA with its caches on, new checks", work.asked)},
			scenario{load: cached.load(t, "OpenFGA with its caches on, repeated checks", work.warmUp)},
		)
	}
	rows := r.compareLoads(t, fmt.Sprintf("warm, %d connections", connections), s, scenarios...)
	r.addTarget("Checks a second: Shingle ÷ its `/healthz`", atLeast(0.5), s, rows[0].PerSecond/rows[1].PerSecond)
	if peer != nil {
		r.addTarget("Checks a second: Shingle ÷ the faster of OpenFGA's two rows", atLeast(3), s, rows[0].PerSecond/max(rows[2].PerSecond, rows[3].PerSecond))
	}
}
