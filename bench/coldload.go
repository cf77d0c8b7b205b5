package bench

import (
	"fmt"
	"testing"
	"time"
)

// measureColdLoad keeps a gateway busy whose cache holds nothing for long, in turns with view.sql under pgbench.
func measureColdLoad(t testing.TB, r *suite) {
	dsn, pairs := r.drive.db.DSN, r.drive.workload(t, uniform, r.warm, 0).warmUp
	gateway, postmaster := r.startGateway(t, dsn, "--cache-ttl", "1ms"), postmasterOf(t, dsn)
	shingle := gateway.load(t, "Shingle, with `cache_ttl: 1ms`", pairs)
	shingle.run(t, func(asked int) bool { return asked < r.cold }) // It opens its connections, and prepares its statements.

	var inGateway, inPostgres, byHand time.Duration
	rows := r.compareLoads(t, fmt.Sprintf("cold, %d connections", connections), uniform,
		scenario{load: shingle, background: func() func() {
			stopGateway, stopPostgres := meter(t, gateway.pid, &inGateway), meter(t, postmaster, &inPostgres)
			return func() { stopGateway(); stopPostgres() }
		}},
		scenario{load: newPgbench(t, r.drive, r.cold/2), background: func() func() { return meter(t, postmaster, &byHand) }},
	)
	r.addTarget("Cold checks a second: Shingle over HTTP ÷ hand-written SQL under pgbench", atLeast(0.4), uniform, rows[0].PerSecond/rows[1].PerSecond)
	addTime := func(name string, total time.Duration, row throughput) {
		if total > 0 {
			r.addNote("Processor time of "+name, uniform, formatTime(total/time.Duration(row.checks)))
		}
	}
	addTime("a cold check under load, in the gateway", inGateway, rows[0])
	addTime("a cold check under load, in Postgres", inPostgres, rows[0])
	addTime("hand-written SQL under pgbench, in Postgres", byHand, rows[1])
	r.addNote("Statements of a cold check under load", uniform, formatCount(r.statementsPerCheck(t, pairs[:r.cold])))
}

// statementsPerCheck has a gateway of its own, since counting slows Postgres down.
func (r *suite) statementsPerCheck(t testing.TB, pairs []pair) float64 {
	t.Helper()
	db := r.drive.db
	db.Exec(t, "CREATE EXTENSION IF NOT EXISTS pg_stat_statements")
	counted := r.startGateway(t, db.DSN+"&pg_stat_statements.track=top", "--cache-ttl", "1ms").load(t, "counting statements", pairs)
	counted.once(t)
	db.Exec(t, "SELECT pg_stat_statements_reset()")
	checks := len(counted.run(t, func(asked int) bool { return asked < 2*len(pairs) }))
	var statements int
	if err := db.DB.QueryRow("SELECT sum(calls) FROM pg_stat_statements").Scan(&statements); err != nil {
		t.Fatal(err)
	}
	return ratio(statements, checks)
}
