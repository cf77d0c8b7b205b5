package bench

import (
	"bytes"
	_ "embed" // For the templates.
	"fmt"
	htmltemplate "html/template"
	"math"
	"slices"
	"strings"
	"text/template"
	"time"
)

var (
	//go:embed tables.md.tmpl
	tablesTemplate string
	//go:embed chart.svg.tmpl
	chartTemplate string
)

// tables returns the report as Markdown.
func (r *report) tables() ([]byte, error) {
	sorted := *r
	sorted.Latencies = grouped(r.Latencies, func(l latency) string { return l.Case })
	sorted.Throughputs = grouped(r.Throughputs, func(t throughput) string { return t.Case })
	var out bytes.Buffer
	formats := template.FuncMap{"time": formatTime, "count": formatCount, "bytes": formatBytes}
	err := template.Must(template.New("tables").Funcs(formats).Parse(tablesTemplate)).Execute(&out, sorted)
	return out.Bytes(), err
}

// grouped brings together the rows of each case, in the order in which the cases first came.
func grouped[Row any](rows []Row, caseOf func(Row) string) []Row {
	first := func(row Row) int {
		return slices.IndexFunc(rows, func(other Row) bool { return caseOf(other) == caseOf(row) })
	}
	return slices.SortedStableFunc(slices.Values(rows), func(a, b Row) int { return first(a) - first(b) })
}

type mark struct {
	X, Y          int
	Label, Figure string
	Ours          bool
}

// chart draws the cases in which Shingle has a peer.
func (r *report) chart() ([]byte, error) {
	const left, decade, line = 250, 100, 24
	at := func(d time.Duration) int { return left + int(decade*max(0, math.Log10(ratio(d, time.Microsecond)))) }
	ours := func(l latency) bool { return strings.HasPrefix(l.Name, "Shingle") }
	chart := struct {
		Left, Floor, Height   int
		Ticks, Headings, Bars []mark
	}{Left: left, Floor: 44}
	for tick := time.Microsecond; tick <= 10*time.Millisecond; tick *= 10 {
		chart.Ticks = append(chart.Ticks, mark{X: at(tick), Label: formatTime(tick)})
	}
	for _, row := range r.Latencies {
		if row.Spread != uniform || !slices.ContainsFunc(r.Latencies, func(l latency) bool { return l.Case == row.Case && !ours(l) }) {
			continue
		}
		if n := len(chart.Headings); n == 0 || chart.Headings[n-1].Label != row.Case {
			chart.Headings = append(chart.Headings, mark{Y: chart.Floor + 6, Label: row.Case})
			chart.Floor += line + 6
		}
		chart.Bars = append(chart.Bars, mark{at(row.Median), chart.Floor, row.Name, formatTime(row.Median), ours(row)})
		chart.Floor += line
	}
	chart.Height = chart.Floor + line + 4
	var out bytes.Buffer
	err := htmltemplate.Must(htmltemplate.New("chart").Parse(chartTemplate)).Execute(&out, chart)
	return out.Bytes(), err
}

const pageStart, pageEnd = "<!-- make bench writes from here -->\n", "<!-- to here -->\n"

// intoPage returns the page with the tables in place of those that it had.
func intoPage(page, tables []byte) ([]byte, error) {
	before, rest, starts := bytes.Cut(page, []byte(pageStart))
	_, after, ends := bytes.Cut(rest, []byte(pageEnd))
	if !starts || !ends {
		return nil, fmt.Errorf("the page needs the lines %q and %q around its tables", pageStart, pageEnd)
	}
	return slices.Concat(before, []byte(pageStart), tables, []byte(pageEnd), after), nil
}
