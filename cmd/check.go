package cmd

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/checkup"
	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/engine"
)

func newCheckCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "check",
		Short: "Check the configuration, the policies and the mapping against the live sources",
		Long: `Check the configuration, the policies and the mapping against the live sources.
An error is something that makes requests fail, and a warning something that may, or that makes them slow.
A note is advice, and never fails the check.`,
		Example: `  shingle check
  shingle check --config shingle.yaml --policies next.cedar --strict`,
		Args: onlyFlags,
	}
	output := bindTextFormat(c)
	strict := c.Flags().Bool("strict", false, "fail on warnings too")
	settings := config.Bind(c.Flags(), config.Inputs)
	c.RunE = func(c *cobra.Command, _ []string) error {
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		report := checkup.Run(c.Context(), cfg)
		if err := printEither(c, output, report, func() string { return describeCheckup(report) }); err != nil {
			return err
		}
		if len(report.Errors) > 0 || *strict && len(report.Warnings) > 0 {
			return fmt.Errorf("the check failed (errors: %d, warnings: %d)", len(report.Errors), len(report.Warnings))
		}
		return nil
	}
	return c
}

func describeCheckup(report checkup.Report) string {
	var text strings.Builder
	list := func(label string, messages []string) {
		for _, message := range messages {
			fmt.Fprintf(&text, "%-9s%s\n", label, strings.ReplaceAll(message, "\n", "\n         "))
		}
	}
	list("ok", report.Passed)
	list("note", report.Notes)
	list("warning", report.Warnings)
	list("error", report.Errors)
	return text.String()
}

// reportMissingSource logs that the policies read entities for which no source is configured.
// The command goes on, but the message is logged as an error so that no log level hides it.
func reportMissingSource(cfg *config.Config, log *slog.Logger, e *engine.Engine) {
	if message := checkup.MissingSource(cfg, e.Bundle()); message != "" {
		log.Error(message)
	}
}
