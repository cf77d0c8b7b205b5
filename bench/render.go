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

// tableRows is the rows that were measured with one distribution of requests.
type tableRows struct {
	// BesidePeers holds the cases in which Shingle is compared with something else, and Alone the other cases.
	BesidePeers, Alone []latency
	Throughputs        []throughput
}

func (r *report) rowsFor(s distribution) (rows tableRows) {
	for _, row := range grouped(r.Latencies, func(l latency) string { return l.Case }) {
		switch {
		case row.Distribution != s:
		case slices.ContainsFunc(r.Latencies, func(l latency) bool { return l.Case == row.Case && !l.isShingle() }):
			rows.BesidePeers = append(rows.BesidePeers, row)
		default:
			rows.Alone = append(rows.Alone, row)
		}
	}
	for _, row := range grouped(r.Throughputs, func(t throughput) string { return t.Case }) {
		if row.Distribution == s {
			rows.Throughputs = append(rows.Throughputs, row)
		}
	}
	return rows
}

func (l latency) isShingle() bool { return strings.HasPrefix(l.Name, "Shingle") }

// tables returns the report as Markdown.
func (r *report) tables() ([]byte, error) {
	data := struct {
		*report
		Uniform, Zipf tableRows
	}{r, r.rowsFor(uniform), r.rowsFor(zipf)}
	var out bytes.Buffer
	formats := template.FuncMap{"time": formatTime, "count": formatCount, "bytes": formatBytes}
	err := template.Must(template.New("tables").Funcs(formats).Parse(tablesTemplate)).Execute(&out, data)
	return out.Bytes(), err
}

// grouped brings together the rows of each case, in the order in which the cases first came.
func grouped[Row any](rows []Row, caseOf func(Row) string) []Row {
	first := func(row Row) int {
		return slices.IndexFunc(rows, func(other Row) bool { return caseOf(other) == caseOf(row) })
	}
	return slices.SortedStableFunc(slices.Values(rows), func(a, b Row) int { return first(a) - first(b) })
}

// chartItem is a tick of the axis, a heading or a bar.
type chartItem struct {
	X, Y          int
	Label, Figure string
	Ours          bool
}

// chart draws the cases in which Shingle has a peer.
func (r *report) chart() ([]byte, error) {
	const left, pixelsPerTenfold, line = 250, 100, 24
	at := func(d time.Duration) int {
		return left + int(pixelsPerTenfold*max(0, math.Log10(ratio(d, time.Microsecond))))
	}
	chart := struct {
		Left, Floor, Height   int
		Ticks, Headings, Bars []chartItem
	}{Left: left, Floor: 44}
	for tick := time.Microsecond; tick <= 10*time.Millisecond; tick *= 10 {
		chart.Ticks = append(chart.Ticks, chartItem{X: at(tick), Label: formatTime(tick)})
	}
	for _, row := range r.rowsFor(uniform).BesidePeers {
		if n := len(chart.Headings); n == 0 || chart.Headings[n-1].Label != row.Case {
			chart.Headings = append(chart.Headings, chartItem{Y: chart.Floor + 6, Label: row.Case})
			chart.Floor += line + 6
		}
		chart.Bars = append(chart.Bars, chartItem{at(row.Median), chart.Floor, row.Name, formatTime(row.Median), row.isShingle()})
		chart.Floor += line
	}
	chart.Height = chart.Floor + line + 4
	var out bytes.Buffer
	err := htmltemplate.Must(htmltemplate.New("chart").Parse(chartTemplate)).Execute(&out, chart)
	return out.Bytes(), err
}

const pageStart, pageEnd = "<!-- make bench writes from here -->\n", "<!-- to here -->\n"

// intoPage returns the page with its generated tables replaced.
func intoPage(page, tables []byte) ([]byte, error) {
	before, rest, starts := bytes.Cut(page, []byte(pageStart))
	_, after, ends := bytes.Cut(rest, []byte(pageEnd))
	if !starts || !ends {
		return nil, fmt.Errorf("the page needs the lines %q and %q around its tables", pageStart, pageEnd)
	}
	return slices.Concat(before, []byte(pageStart), tables, []byte(pageEnd), after), nil
}
