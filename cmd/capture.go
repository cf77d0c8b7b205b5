package cmd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/capture"
	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/natsserver"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

func newCaptureCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "capture",
		Short: "Turn the changes committed in Postgres into entity events",
		Long: `Triggers, made from the mapping, note each changed entity in a table. A relay publishes those notes to NATS,
so that applications need not invalidate anything. "shingle serve --capture" runs a relay too.`,
		Example: `  shingle capture install --config shingle.yaml
  shingle capture relay --config shingle.yaml --nats nats://127.0.0.1:4222`,
		Args: cobra.NoArgs,
		RunE: showHelp,
	}
	c.AddCommand(
		newPlanCommand("sql", "Print the SQL that installs the triggers, for a migration", printPlan),
		newPlanCommand("install", "Install the triggers, or bring them up to date", installPlan),
		newSourceCommand("uninstall", "Remove the triggers and the change table", uninstallCapture),
		newCaptureStatusCommand(),
		newRelayCommand(),
	)
	return c
}

// captureCommand returns a command that runs with the selected Postgres sources.
func captureCommand(use, short string, run func(*cobra.Command, *config.Config, []*capture.Source) error) *cobra.Command {
	c := &cobra.Command{Use: use, Short: short, Example: "  shingle capture " + use + " --config shingle.yaml", Args: onlyFlags}
	settings := config.Bind(c.Flags(), config.Data|config.Events|config.Capture)
	c.RunE = func(c *cobra.Command, _ []string) error {
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		sources, err := gateway.CaptureSources(cfg)
		if err != nil {
			return err
		}
		return run(c, cfg, sources)
	}
	return c
}

// newSourceCommand returns a command that runs once for each selected source.
func newSourceCommand(use, short string, run func(*cobra.Command, *capture.Source) error) *cobra.Command {
	return captureCommand(use, short, func(c *cobra.Command, _ *config.Config, sources []*capture.Source) error {
		var problems []error
		for _, source := range sources {
			problems = append(problems, run(c, source))
		}
		return errors.Join(problems...)
	})
}

// newPlanCommand returns a command that works out the triggers for one source, and passes that plan to run.
func newPlanCommand(use, short string, run func(*cobra.Command, *capture.Source, *capture.Plan) error) *cobra.Command {
	var options capture.Options
	c := captureCommand(use, short, func(c *cobra.Command, _ *config.Config, sources []*capture.Source) error {
		if len(sources) > 1 {
			return fmt.Errorf("there are several Postgres sources: take one at a time, such as --capture-source %s", sources[0].Name)
		}
		plan, err := sources[0].Plan(c.Context(), options)
		if err != nil {
			return err
		}
		printNotes(c, plan.Notes)
		return run(c, sources[0], plan)
	})
	c.Flags().StringArrayVar(&options.Ignore, "ignore", nil, "put no triggers on this `table` or view; may be repeated")
	c.Flags().StringArrayVar(&options.Publications, "allow-publication", nil,
		"install although this `publication` takes in capture's tables, since its subscribers have them; may be repeated")
	c.Flags().BoolVar(&options.Silent, "no-notify", false, "leave out NOTIFY, so that relays poll; needed for two-phase commit")
	return c
}

func printNotes(c *cobra.Command, notes []string) {
	for _, note := range notes {
		c.PrintErrln("note:", note)
	}
}

func printPlan(c *cobra.Command, _ *capture.Source, plan *capture.Plan) error {
	script, err := plan.SQL()
	if err == nil {
		_, err = fmt.Fprint(c.OutOrStdout(), script)
	}
	return err
}

func installPlan(c *cobra.Command, source *capture.Source, plan *capture.Plan) error {
	if err := plan.Install(c.Context()); err != nil {
		return err
	}
	_, err := fmt.Fprintf(c.OutOrStdout(), "%s: installed. Changes gather in %s.changes until `shingle serve --capture` or `shingle capture relay` publishes them.\n",
		source.Name, source.Schema)
	return err
}

func uninstallCapture(c *cobra.Command, source *capture.Source) error {
	if err := source.Uninstall(c.Context()); err != nil {
		return err
	}
	_, err := fmt.Fprintf(c.OutOrStdout(), "%s: nothing is left of %s\n", source.Name, source.Schema)
	return err
}

func newCaptureStatusCommand() *cobra.Command {
	var output *format
	c := newSourceCommand("status", "Count the waiting changes, and fail if the triggers are out of date", func(c *cobra.Command, source *capture.Source) error {
		status, err := source.Status(c.Context())
		if err != nil {
			return err
		}
		printNotes(c, status.Notes)
		backlog := captureBacklog{source.Name, status.Waiting, status.Oldest.Round(time.Millisecond).Seconds(), status.Outdated != nil}
		err = printEither(c, output, backlog, func() string {
			if status.Waiting == 0 {
				return source.Name + ": 0 waiting\n"
			}
			return fmt.Sprintf("%s: %d waiting, the oldest for %s\n", source.Name, status.Waiting, status.Oldest.Round(time.Millisecond))
		})
		if err != nil || status.Outdated == nil {
			return err
		}
		return fmt.Errorf("source %q: %w", source.Name, status.Outdated)
	})
	output = bindTextFormat(c)
	return c
}

type captureBacklog struct {
	Source        string  `json:"source"`
	Waiting       int64   `json:"waiting"`
	OldestSeconds float64 `json:"oldest_seconds"`
	Outdated      bool    `json:"outdated"`
}

func newRelayCommand() *cobra.Command {
	c := captureCommand("relay", "Publish committed changes to NATS until stopped", func(c *cobra.Command, cfg *config.Config, sources []*capture.Source) error {
		if cfg.NATS == "" || cfg.NATS == natsserver.EmbeddedURL {
			return errors.New("a relay needs the URL of NATS: give --nats, or use `shingle serve --capture` with an embedded one")
		}
		log := cfg.Logger(c.ErrOrStderr())
		conn, err := bus.Open(cfg.Bus(), log)
		if err != nil {
			return err
		}
		defer conn.Close()
		publish := func(ctx context.Context, event ledger.Event) error {
			_, err := conn.Invalidate(ctx, event)
			return err
		}
		stop, err := capture.Start(c.Context(), sources, capture.Outlet{Publish: publish, Connected: conn.NATS.IsConnected}, log)
		if err != nil {
			return err
		}
		<-c.Context().Done()
		stop()
		return nil
	})
	c.Example += " --nats nats://127.0.0.1:4222"
	return c
}
