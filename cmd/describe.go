package cmd

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

func printLine(c *cobra.Command, line []byte) error { return printText(c, string(line)+"\n") }

func printText(c *cobra.Command, text string) error {
	_, err := io.WriteString(c.OutOrStdout(), text)
	return err
}

func describeResult(result *engine.Result) string {
	var out strings.Builder
	fmt.Fprintln(&out, strings.ToUpper(wire.Decision(result.Allow)))
	for _, id := range result.Reasons {
		fmt.Fprintln(&out, "  by policy", printable(id))
	}
	if len(result.Reasons) == 0 {
		fmt.Fprintln(&out, "  no policy permits it")
	}
	for _, e := range result.Errors {
		outcome := "skipped"
		if slices.Contains(result.Reasons, e.Policy) { // A forbid, under forbid_errors: deny.
			outcome = "could not check"
		}
		fmt.Fprintf(&out, "  %s policy %s: %s\n", outcome, printable(e.Policy), printable(e.Message))
	}
	return out.String()
}

func describeEntities(entities []types.Entity) string {
	if len(entities) == 0 {
		return "The slice is empty.\n"
	}
	var out strings.Builder
	fields := func(prefix string, record types.Record) {
		for _, name := range slices.Sorted(record.Keys()) {
			value, _ := record.Get(name)
			fmt.Fprintf(&out, "  %s%s: %s\n", prefix, printable(string(name)), value.MarshalCedar())
		}
	}
	for _, entity := range entities {
		fmt.Fprintln(&out, entity.UID)
		fields("", entity.Attributes)
		fields("tag ", entity.Tags)
		for _, parent := range slices.SortedFunc(entity.Parents.All(), schema.CompareUIDs) {
			fmt.Fprintln(&out, "  in", parent)
		}
	}
	return out.String()
}

func describePartial(partial *engine.Partial) string {
	var out strings.Builder
	if partial.Decided {
		fmt.Fprintf(&out, "// %s, whatever the unknowns are\n", strings.ToUpper(wire.Decision(partial.Allow)))
	} else {
		fmt.Fprintln(&out, "// The decision depends on the unknowns.")
	}
	for _, residual := range partial.Residuals {
		fmt.Fprintf(&out, "\n@id(%s)\n%s\n", types.String(residual.ID).MarshalCedar(), residual.Policy.MarshalCedar())
	}
	return out.String()
}

func describeRounds(rounds []engine.Round) string {
	var out strings.Builder
	for i, round := range rounds {
		fmt.Fprintf(&out, "\nround %d, %s\n", i+1, round.Duration.Round(time.Microsecond))
		for _, load := range round.Loads {
			parts := printable(strings.Join(load.Parts, ", "))
			if !load.Exists {
				parts = "does not exist"
			}
			fmt.Fprintf(&out, "  %s from %s: %s\n", load.UID, load.From, parts)
		}
	}
	return out.String()
}
