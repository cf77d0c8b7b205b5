package bench

import (
	"bytes"
	"encoding/xml"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	openFGAProgram   = flag.String("openfga", "", "the OpenFGA program; without it, its rows are left out")
	rustCedarProgram = flag.String("rustcedar", "", "the program built from the folder rustcedar; without it, its rows are left out")
	outDir           = flag.String("out", "../bin", "where to write performance.md and performance.svg")
	docsDir          = flag.String("docs", "", "also put the results into the performance page of this folder")
)

// BenchmarkDrive is the whole comparison. It repeats each measurement itself, so run it with -benchtime 1x.
func BenchmarkDrive(b *testing.B) {
	r := newSuite(b, sizes{
		documents: 100_000, manyDocuments: 1_000_000, workingSet: 10_000, httpWorkingSet: 2000,
		warm: 30_000, cold: 2000, counted: 500, links: 100_000, cacheBytes: 256 * mebibyte, turns: 9, turnLength: time.Second,
	}, peers{*openFGAProgram, *rustCedarProgram})
	complete, passed := 0, true
	// TestEveryWayAgrees leaves this section out, since it has no decisions to compare and cannot be made small.
	sections := append(slices.Clone(sections), section{"policies", measurePolicies})
	for _, s := range sections {
		passed = b.Run(s.name, func(b *testing.B) {
			s.run(b, r)
			b.ReportMetric(0, "ns/op")
			complete++
		}) && passed
	}
	if !passed {
		return
	}
	tables, chart := must(r.tables())(b), must(r.chart())(b)
	fmt.Printf("\n%s\n", tables)
	write(b, *outDir, tables, chart)
	if *docsDir != "" {
		if complete != len(sections) || r.openFGA == "" || r.rustCedar == "" {
			b.Fatal("the page takes only a run of every section, with OpenFGA and Rust Cedar")
		}
		page := must(os.ReadFile(filepath.Join(*docsDir, "performance.md")))(b)
		write(b, *docsDir, must(intoPage(page, tables))(b), chart)
	}
}

func write(b *testing.B, dir string, page, chart []byte) {
	b.Helper()
	if err := os.MkdirAll(dir, 0o755); err != nil {
		b.Fatal(err)
	}
	for name, data := range map[string][]byte{"performance.md": page, "performance.svg": chart} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o644); err != nil {
			b.Fatal(err)
		}
		fmt.Println("wrote", filepath.Join(dir, name))
	}
}

// TestEveryWayAgrees runs the sections on a small database. A section fails at any decision that differs from view.sql's.
func TestEveryWayAgrees(t *testing.T) {
	r := newSuite(t, sizes{
		documents: 3000, manyDocuments: 6000, workingSet: 60, httpWorkingSet: 60,
		warm: 120, cold: 60, counted: 10, links: 300, cacheBytes: 256 << 10, turns: 2, turnLength: 10 * time.Millisecond,
	}, peers{*openFGAProgram, *rustCedarProgram})
	for _, s := range sections {
		t.Run(s.name, func(t *testing.T) { s.run(t, r) })
	}
	for _, row := range r.Latencies {
		if strings.HasPrefix(row.Case, "cold") && row.Trips < 0.999 {
			t.Errorf("%s, %s: a check took %v trips, so it was not cold", row.Case, row.Name, row.Trips)
		}
	}
	if tables := string(must(r.tables())(t)); strings.Count(tables, "| warm, in process | cedar-go, ") != len(distributions) {
		t.Errorf("a peer needs one row for each distribution:\n%s", tables)
	}
	var chart struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal(must(r.chart())(t), &chart); err != nil || !strings.Contains(fmt.Sprint(chart.Texts), "hand-written SQL") {
		t.Errorf("the chart has the texts %q: %v", chart.Texts, err)
	}
}

func TestATargetIsMissedUnderEitherDistribution(t *testing.T) {
	var r report
	r.addTarget("slow", atMost(2), uniform, 2.5)
	r.addTarget("slow", atMost(2), zipf, 1.5)
	r.addTarget("fast", atLeast(4), uniform, 4)
	tables := must(r.tables())(t)
	for _, want := range []string{"| slow | ≤ 2 | **2.5** | 1.5 | **missed** |", "| fast | ≥ 4 | 4 |  | met |"} {
		if !bytes.Contains(tables, []byte(want)) {
			t.Errorf("no row %q in:\n%s", want, tables)
		}
	}
}

func TestTablesReplaceThoseOfThePage(t *testing.T) {
	page := must(os.ReadFile("../docs/performance.md"))(t)
	replaced := string(must(intoPage(page, []byte("new\n")))(t))
	if !strings.Contains(replaced, pageStart+"new\n"+pageEnd) || strings.Contains(replaced, "### Targets") || !strings.Contains(replaced, "## Method") {
		t.Errorf("got:\n%s", replaced)
	}
}

func TestNoPairComesTwice(t *testing.T) {
	for _, s := range distributions {
		w := draw(workloadShape{s, 200, 1000}, 10_000)
		users, documents, pairs := map[int]bool{}, map[int]bool{}, map[[2]int]bool{}
		for _, p := range w.warmUp {
			users[p.user], documents[p.document], pairs[[2]int{p.user, p.document}] = true, true, true
		}
		for _, p := range w.asked {
			if key := [2]int{p.user, p.document}; pairs[key] || !users[p.user] || !documents[p.document] {
				t.Fatalf("%s: %v is not a new pair of warm entities", s, key)
			}
			pairs[[2]int{p.user, p.document}] = true
		}
	}
}
