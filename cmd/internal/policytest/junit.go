package policytest

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"strings"
)

type junitCounts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Errors   int `xml:"errors,attr"`
}

type junitSuites struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suites []*junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name string `xml:"name,attr"`
	junitCounts
	Cases []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name      string        `xml:"name,attr"`
	ClassName string        `xml:"classname,attr"`
	File      string        `xml:"file,attr"`
	Line      int           `xml:"line,attr,omitempty"`
	Seconds   string        `xml:"time,attr"`
	Failure   *junitProblem `xml:"failure"`
	Error     *junitProblem `xml:"error"`
	Warnings  string        `xml:"system-err,omitempty"`
}

type junitProblem struct {
	Message string `xml:"message,attr"`
	Details string `xml:",chardata"`
}

// JUnit returns the report as JUnit XML, with a suite for each file. describe gives the details of a case that did not pass.
func (r *Report) JUnit(describe func(*Result) string) ([]byte, error) {
	var all junitSuites
	var suite *junitSuite
	var named map[string]bool
	for _, result := range r.Results {
		if suite == nil || suite.Name != result.File {
			suite, named = &junitSuite{Name: result.File}, map[string]bool{}
			all.Suites = append(all.Suites, suite)
		}
		c := junitCase{
			Name: cmp.Or(result.Name, result.Request, result.File), ClassName: result.File, File: result.File, Line: result.Line,
			Seconds: fmt.Sprintf("%.6f", result.Duration.Seconds()), Warnings: strings.Join(result.Warnings, "\n"),
		}
		if named[c.Name] { // Some CI systems show only the first of two cases with one name.
			c.Name += fmt.Sprintf(" (case %d)", len(suite.Cases)+1)
		}
		named[c.Name] = true
		if result.Err != nil {
			c.Error = &junitProblem{result.Err.Error(), describe(&result)}
		} else if !result.Passed() {
			c.Failure = &junitProblem{strings.Join(result.Differences, "; "), describe(&result)}
		}
		suite.Cases = append(suite.Cases, c)
		suite.add(&c)
		all.add(&c)
	}
	encoded, err := xml.MarshalIndent(all, "", "  ")
	return fmt.Appendf(nil, "%s%s\n", xml.Header, encoded), err
}

func (n *junitCounts) add(c *junitCase) {
	n.Tests++
	if c.Error != nil {
		n.Errors++
	} else if c.Failure != nil {
		n.Failures++
	}
}
