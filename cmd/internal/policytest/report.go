package policytest

import (
	"time"

	"github.com/shingle-authz/shingle/engine"
)

// Report is the outcome of a suite.
type Report struct {
	Results []Result
	// Unused are the policies that determined no decision, in the order of their files. A template stands for its links.
	Unused []string
}

// Failed counts the cases that did not pass.
func (r *Report) Failed() (count int) {
	for _, result := range r.Results {
		if !result.Passed() {
			count++
		}
	}
	return count
}

// FailOnWarnings makes each case's warnings count against it.
func (r *Report) FailOnWarnings() {
	for i := range r.Results {
		result := &r.Results[i]
		result.Differences, result.Warnings = append(result.Differences, result.Warnings...), nil
	}
}

// Result is the outcome of one case. It passed if it has no Err and no Differences.
type Result struct {
	File     string
	Line     int // 0 if the whole file is at fault
	Name     string
	Duration time.Duration

	Request     string
	Expected    string
	Err         error    // the case is malformed, or its request has no answer
	Differences []string // between the answer and what was expected
	Decisions   []Decision
	Warnings    []string
}

// Passed reports whether the case got the answer that it expects.
func (r *Result) Passed() bool { return r.Err == nil && len(r.Differences) == 0 }

// Decision is a request that was decided otherwise than a case expects, with the data that it read.
type Decision struct {
	Item   string // the item of a list that it is about, if any
	Result engine.Result
	Slice  *engine.Slice // nil if there is none, as when a forbid cannot be checked
}
