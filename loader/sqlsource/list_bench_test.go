package sqlsource_test

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/engine"
)

// BenchmarkFirstPage lists in turn through Shingle, with no cache, and by examples/drive/list.sql, and reports the medians.
func BenchmarkFirstPage(b *testing.B) {
	d := newDrive(b)
	source, statement := open(b, d.config, d.bundle.Schema()), driveFile(b, "list.sql")
	conn := must(pgx.Connect(b.Context(), d.config.DSN+"&jit=off"))(b)
	b.Cleanup(func() { _ = conn.Close(context.Background()) })
	var loner int
	const deepestShares = "SELECT user_id FROM folder_shares WHERE user_id % 1000 <> 0 GROUP BY 1 ORDER BY min(folder_id) DESC, 1 LIMIT 1"
	if err := conn.QueryRow(b.Context(), deepestShares).Scan(&loner); err != nil {
		b.Fatal(err)
	}
	all := driveFile(b, "policies.cedar")
	for _, c := range []struct {
		name, policies string
		user           int
	}{{"sees much", all, 1000}, {"sees little", strings.Replace(all, "resource.public", "false", 1), loner}} {
		b.Run(c.name, func(b *testing.B) {
			e := newEngine(b, parse(b, driveFile(b, "schema.cedarschema"), c.policies), source)
			var own, byHand []time.Duration
			for b.Loop() {
				start := time.Now()
				list := must(e.List(b.Context(), engine.Query{Request: viewByNumber(c.user, 0), UnknownResource: true}, engine.Page{}))(b)
				middle := time.Now()
				want := must(pgx.CollectRows(must(conn.Query(b.Context(), statement, c.user, c.policies == all))(b), pgx.RowTo[int]))(b)
				own, byHand = append(own, middle.Sub(start)), append(byHand, time.Since(middle))
				for i, id := range want {
					if len(list.UIDs) != len(want) || string(list.UIDs[i].ID) != strconv.Itoa(id) {
						b.Fatalf("listed %v, and by hand %v", list.UIDs, want)
					}
				}
			}
			slices.Sort(own)
			slices.Sort(byHand)
			b.ReportMetric(own[len(own)/2].Seconds()*1000, "shingle-ms")
			b.ReportMetric(byHand[len(byHand)/2].Seconds()*1000, "by-hand-ms")
		})
	}
}
