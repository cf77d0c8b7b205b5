package cmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/policytest"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

func describeTests(report *policytest.Report, verbose bool) string {
	var out strings.Builder
	for _, result := range report.Results {
		title := result.File
		if result.Line > 0 {
			title += fmt.Sprint(":", result.Line)
		}
		title = printableLine(strings.TrimSpace(title + "  " + result.Name))
		switch {
		case !result.Passed():
			fmt.Fprintf(&out, "FAIL  %s\n%s\n", title, describeFailedCase(&result))
		case verbose || len(result.Warnings) > 0:
			fmt.Fprintf(&out, "ok    %s\n%s", title, labelled("warning", result.Warnings...))
		}
	}
	if len(report.Unused) > 0 {
		fmt.Fprintln(&out, "never determined a decision:")
	}
	for _, id := range report.Unused {
		fmt.Fprintln(&out, " ", printableLine(id))
	}
	failed := report.Failed()
	fmt.Fprintf(&out, "%d passed, %d failed\n", len(report.Results)-failed, failed)
	return out.String()
}

func describeFailedCase(result *policytest.Result) string {
	var out strings.Builder
	if result.Err != nil {
		out.WriteString(labelled("error", strings.Split(result.Err.Error(), "\n")...))
	}
	out.WriteString(labelled("problem", result.Differences...) + labelled("warning", result.Warnings...))
	if result.Request != "" {
		out.WriteString(labelled("request", result.Request) + labelled("expected", result.Expected))
	}
	for _, decision := range result.Decisions {
		got := linesOf(describeResult(&decision.Result))
		if decision.Item != "" {
			got[0] += " for " + decision.Item
		}
		out.WriteString(labelled("got", got...) + labelled("data read", describeDataRead(&decision)...))
	}
	return out.String()
}

// describeDataRead gives the slice, with what it cannot show: the entities that do not exist, and what its sets do not hold.
// Without a slice, it names the parts that were loaded.
func describeDataRead(decision *policytest.Decision) []string {
	var lines []string
	if slice := decision.Slice; slice != nil && len(slice.Entities) > 0 {
		lines = linesOf(describeEntities(slice.Entities))
		for _, set := range slice.CutSets {
			lines = append(lines, describeCutSet(set))
		}
	}
	for _, round := range decision.Result.Explain {
		for _, load := range round.Loads {
			if line := load.UID.String() + " does not exist"; !load.Exists && !slices.Contains(lines, line) {
				lines = append(lines, line)
			} else if load.Exists && decision.Slice == nil {
				lines = append(lines, fmt.Sprintf("%s: %s", load.UID, strings.Join(load.Parts, ", ")))
			}
		}
	}
	if lines == nil {
		return []string{"none"}
	}
	return lines
}

func describeCutSet(set engine.CutSet) string {
	var lacks []string
	for _, value := range set.Lacks {
		lacks = append(lacks, string(value.MarshalCedar()))
	}
	text := fmt.Sprintf("`%s` of %s may have more members", schema.JoinPath(set.Path), set.UID)
	if lacks != nil {
		text += ", but does not hold " + strings.Join(lacks, " or ")
	}
	if set.Tag {
		return "tag " + text
	}
	return text
}

func linesOf(text string) []string { return strings.Split(strings.TrimSuffix(text, "\n"), "\n") }

// labelled indents the lines, with the label before the first.
func labelled(label string, lines ...string) string {
	var out strings.Builder
	for _, line := range lines {
		fmt.Fprintf(&out, "  %-11s%s\n", label, printableLine(line))
		label = ""
	}
	return out.String()
}

// printableLine escapes what a terminal would obey. Unlike printable it keeps backslashes, which Cedar text has escaped already.
func printableLine(line string) string { return strings.ReplaceAll(printable(line), `\\`, `\`) }
