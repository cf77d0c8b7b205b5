package bench

import (
	"fmt"
	"math"
	"slices"
)

// report is all that a run has measured.
type report struct {
	Machine     string
	Targets     []*target
	Latencies   []latency
	Throughputs []throughput
	Notes       []*note
	Policies    []policyRow
	Lists       []listRow
}

// bound is what a figure should be.
type bound struct {
	Text      string
	low, high float64
}

func atMost(limit float64) bound  { return bound{fmt.Sprint("≤ ", limit), math.Inf(-1), limit} }
func atLeast(limit float64) bound { return bound{fmt.Sprint("≥ ", limit), limit, math.Inf(1)} }

// about allows for the noise in a count that is inferred from times.
func about(count float64) bound {
	return bound{fmt.Sprint(count, " ± 0.25"), count - 0.25, count + 0.25}
}

// note is a row with one figure for each distribution of requests.
type note struct {
	Name    string
	figures map[distribution]string
}

// Figures returns a cell for each distribution.
func (n *note) Figures() []string { return []string{n.figures[uniform], n.figures[zipf]} }

// target is a note that has a bound.
type target struct {
	note
	Bound  bound
	Missed bool
}

func (r *report) addNote(name string, s distribution, figure string) {
	at := slices.IndexFunc(r.Notes, func(n *note) bool { return n.Name == name })
	if at < 0 {
		at, r.Notes = len(r.Notes), append(r.Notes, &note{name, map[distribution]string{}})
	}
	r.Notes[at].figures[s] = figure
}

// addTarget records a figure with its bound. The target is missed if the figure of either distribution is outside the bound.
func (r *report) addTarget(name string, b bound, s distribution, value float64) {
	at := slices.IndexFunc(r.Targets, func(t *target) bool { return t.Name == name })
	if at < 0 {
		at, r.Targets = len(r.Targets), append(r.Targets, &target{note: note{name, map[distribution]string{}}, Bound: b})
	}
	t := r.Targets[at]
	t.figures[s] = formatCount(value)
	if !(b.low <= value && value <= b.high) { // Also if it is not a number.
		t.Missed, t.figures[s] = true, "**"+t.figures[s]+"**"
	}
}
