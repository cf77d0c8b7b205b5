package bench

import (
	"fmt"
	"testing"
)

func measureHTTP(t testing.TB, r *rig) {
	var peer *openFGA
	if r.openFGA != "" {
		peer = r.loadOpenFGA(t)
	}
	for _, s := range spreads {
		r.coldOverHTTP(t, s, peer)
		r.warmOverHTTP(t, s, peer)
	}
}

func (r *rig) coldOverHTTP(t testing.TB, s spread, peer *openFGA) {
	t.Helper()
	work := r.drive.workload(t, s, r.cold, r.cold)
	contenders := []contender{{name: "Shingle", source: r.drive.db.DSN, open: r.openColdGateway, work: work, remote: true}}
	if peer != nil {
		contenders = append(contenders, contender{name: "OpenFGA", source: peer.dsn, open: peer.openCold, work: work, remote: true})
	}
	if rows := r.compare(t, "cold, over HTTP", contenders...); peer != nil {
		r.hold("OpenFGA ÷ cold check, over HTTP", atLeast(10), s, ratio(rows[1].Median, rows[0].Median))
	}
}

func (r *rig) warmOverHTTP(t testing.TB, s spread, peer *openFGA) {
	t.Helper()
	work := r.drive.workload(t, s, r.servedSet, r.warm)
	gateway := r.startWarmGateway(t, work)
	bursts := []burst{
		{load: gateway.load(t, "Shingle", work.asked)},
		{load: healthOf(gateway).load(t, "Shingle's `/healthz`", work.asked)},
	}
	if peer != nil {
		cached := peer.start(t, peer.dsn, openFGACaches...)
		cached.load(t, "OpenFGA's warm-up", work.warmUp).once(t)
		bursts = append(bursts,
			burst{load: cached.load(t, "OpenFGA, caches on", work.asked)},
			burst{load: cached.load(t, "OpenFGA, repeating cached decisions", work.warmUp)},
		)
	}
	rows := r.compareLoads(t, fmt.Sprintf("warm, %d connections", connections), s, bursts...)
	r.hold("Warm throughput ÷ that of `/healthz`", atLeast(0.5), s, rows[0].PerSecond/rows[1].PerSecond)
	if peer != nil {
		r.hold("Warm throughput ÷ OpenFGA's best with its caches on", atLeast(3), s, rows[0].PerSecond/max(rows[2].PerSecond, rows[3].PerSecond))
	}
}
