package cmd

import (
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/shingle-authz/shingle/internal/impact"
)

// impactSection is one list of examples, with its heading.
type impactSection struct {
	title string
	impact.Requests
}

func impactSections(r *impact.Report) (sections []impactSection) {
	const withoutRow = " by ids that have no row (not counted above)"
	for _, s := range []impactSection{{"Gained", r.Gained}, {"Lost", r.Lost}, {"Gained" + withoutRow, r.WithoutRow.Gained}, {"Lost" + withoutRow, r.WithoutRow.Lost}} {
		if s.Count > int64(len(s.Examples)) {
			s.title += fmt.Sprintf(", %d of %s", len(s.Examples), withCommas(s.Count))
		}
		if s.Count > 0 {
			sections = append(sections, s)
		}
	}
	return sections
}

func summarizeImpact(r *impact.Report) string {
	counts := fmt.Sprintf("%s gained, %s lost.", withCommas(r.Gained.Count), withCommas(r.Lost.Count))
	switch {
	case !r.Complete && r.Any():
		return "Incomplete. So far: " + counts
	case !r.Complete:
		return "Incomplete: decisions may change."
	case r.Any():
		return "Decisions change: " + counts
	case len(r.Actions) == 0:
		return "No decision changes: the policies mean the same."
	}
	return "No decision changes for the entities that exist now."
}

func describeImpact(r *impact.Report) string {
	var out strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, summarizeImpact(r))
	if r.Any() {
		fmt.Fprintln(table, "\naction\tgained\tlost\tpolicies")
		for _, a := range r.Actions {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", a.Action, withCommas(a.Gained), withCommas(a.Lost), listFew(a.Policies, printableLine))
		}
	}
	for _, s := range impactSections(r) {
		fmt.Fprintf(table, "\n%s:\n", s.title)
		for _, e := range s.Examples {
			fmt.Fprintf(table, "  %s\t%s\t%s\t%s\n", e.Principal, e.Action, e.Resource, listFew(e.Policies, printableLine))
		}
	}
	if !r.Complete {
		fmt.Fprintln(table, "\nNot examined:")
	}
	for _, gap := range r.Gaps {
		fmt.Fprintf(table, "  %s: %s\n", listFew(gap.Actions, impact.UID.String), printableLine(gap.Cause))
	}
	_ = table.Flush() // A strings.Builder cannot fail.
	return out.String()
}

func impactAsMarkdown(r *impact.Report) string {
	var out strings.Builder
	cell := func(text string) string { return strings.ReplaceAll(codeSpan(text), "|", `\|`) }
	fmt.Fprintf(&out, "### Policy impact\n\n**%s**\n", summarizeImpact(r))
	if r.Any() {
		out.WriteString("\n| action | gained | lost | policies |\n|---|--:|--:|---|\n")
		for _, a := range r.Actions {
			fmt.Fprintf(&out, "| %s | %s | %s | %s |\n", cell(a.Action.String()), withCommas(a.Gained), withCommas(a.Lost), listFew(a.Policies, cell))
		}
	}
	for _, s := range impactSections(r) {
		fmt.Fprintf(&out, "\n#### %s\n\n| principal | action | resource | policies |\n|---|---|---|---|\n", s.title)
		for _, e := range s.Examples {
			fmt.Fprintf(&out, "| %s | %s | %s | %s |\n", cell(e.Principal.String()), cell(e.Action.String()), cell(e.Resource.String()), listFew(e.Policies, cell))
		}
	}
	if !r.Complete {
		out.WriteString("\n#### Not examined\n\n")
	}
	for _, gap := range r.Gaps {
		fmt.Fprintf(&out, "- %s: %s\n", listFew(gap.Actions, func(action impact.UID) string { return codeSpan(action.String()) }), codeSpan(gap.Cause))
	}
	return out.String()
}

// codeSpan keeps users' text from being read as Markdown, HTML or a mention.
func codeSpan(text string) string {
	text, fence := printableLine(text), "`"
	for strings.Contains(text, fence) {
		fence += "`"
	}
	if fence != "`" || text == "" {
		text = " " + text + " "
	}
	return fence + text + fence
}

func listFew[T any](items []T, write func(T) string) string {
	const most = 5
	var texts []string
	for _, item := range items[:min(len(items), most)] {
		texts = append(texts, write(item))
	}
	if len(items) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(texts, ", "), len(items)-most)
	}
	return strings.Join(texts, ", ")
}

func withCommas(n int64) string {
	if n < 1000 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%s,%03d", withCommas(n/1000), n%1000)
}
