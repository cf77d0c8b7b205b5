package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/policy"
)

func newImpactCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "impact",
		Short: "Name who gains or loses access by a change of policies",
		Long: `Compare two sets of policies on the live data, and name who gains or loses which action on which resource.

The exit status is 2 if a decision changes, 0 if everything was examined and none does, and otherwise 1.`,
		Example: `  shingle impact --compare <(git show main:./policies.cedar)
  shingle impact --compare old.cedar --principal 'User::"alice"' --context '{"mfa": true}' --format markdown`,
		Args: onlyFlags,
	}
	earlier := bindEarlier(c, "the earlier policies: a `file` or folder")
	principal := c.Flags().StringP("principal", "l", "", "examine only the principal with this `uid`")
	action := c.Flags().StringP("action", "a", "", "examine only the action, or group of actions, with this `uid`")
	flags := bindImpact(c)
	output := &choice{options: []string{"text", "markdown", "json"}}
	c.Flags().Var(output, "format", "form of the output (default: text on a terminal, else json)")
	settings := config.Bind(c.Flags(), config.Inputs)
	c.RunE = func(c *cobra.Command, _ []string) (err error) {
		if !earlier.given() {
			return withUsage(c, errors.New("give --compare, with the earlier policies"))
		}
		if flags.Principal, err = optionalUID("principal", *principal); err != nil {
			return err
		}
		if flags.Action, err = optionalUID("action", *action); err != nil {
			return err
		}
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		after, err := cfg.LoadBundle()
		if err != nil {
			return err
		}
		before, err := earlier.load(cfg)
		if err != nil {
			return err
		}
		report, err := flags.compare(c, cfg, before, after)
		if err != nil {
			return err
		}
		if form := format(output.chosen); form == "markdown" {
			err = printText(c, impactAsMarkdown(report))
		} else {
			err = printEither(c, &form, report, func() string { return describeImpact(report) })
		}
		switch {
		case err == nil && report.Changes():
			return ErrDenied
		case err == nil && !report.Complete:
			return fmt.Errorf("not everything was examined: %s", printableLine(report.Gaps[0].Cause))
		}
		return err
	}
	return c
}

func optionalUID(flag, text string) (types.EntityUID, error) {
	if text == "" {
		return types.EntityUID{}, nil
	}
	uid, err := cedarjson.ParseUID(text)
	if err != nil {
		return uid, fmt.Errorf(`--%s: %.100q is not an entity uid; write it as Type::"id", which a shell needs in quotes: 'Type::"id"'`, flag, text)
	}
	return uid, nil
}

// earlierBundle holds the flags that name the bundle to compare with.
type earlierBundle struct{ schema, policies, links string }

func bindEarlier(c *cobra.Command, usage string) *earlierBundle {
	e := new(earlierBundle)
	c.Flags().StringVar(&e.policies, "compare", "", usage)
	c.Flags().StringVar(&e.schema, "compare-schema", "", "the earlier schema `file`, if that changed too")
	c.Flags().StringVar(&e.links, "compare-template-linked", "", "the earlier `file` of links, if that changed too")
	return e
}

func (e *earlierBundle) given() bool { return *e != earlierBundle{} }

// load takes from the configuration what the flags do not name.
func (e *earlierBundle) load(cfg *config.Config) (*policy.Bundle, error) {
	earlier := config.Config{
		Schema: cmp.Or(e.schema, cfg.Schema), Policies: cmp.Or(e.policies, cfg.Policies), Links: cmp.Or(e.links, cfg.Links), OtherInputs: cfg.OtherInputs,
	}
	b, err := earlier.LoadBundle()
	if err != nil {
		return nil, fmt.Errorf("the policies to compare with: %w", err)
	}
	return b, nil
}

// impactFlags are those that impact and publish share.
type impactFlags struct {
	impact.Options
	context string
}

func bindImpact(c *cobra.Command) *impactFlags {
	f := new(impactFlags)
	c.Flags().StringVarP(&f.context, "context", "c", "", "JSON `file` of the context to compare in, or the JSON itself")
	c.Flags().IntVar(&f.Limit, "limit", 10, "give this `number` of examples of gains, and of losses")
	c.Flags().DurationVar(&f.Budget, "budget", 5*time.Minute, "stop comparing after this `time`")
	return f
}

// compare opens no gateway, which would send the policies to a configured upstream authorizer.
func (f *impactFlags) compare(c *cobra.Command, cfg *config.Config, before, after *policy.Bundle) (_ *impact.Report, err error) {
	if f.context != "" {
		if f.Context, err = readJSON(c, f.context); err != nil {
			return nil, err
		}
	}
	log := cfg.Logger(c.ErrOrStderr())
	identity, err := gateway.ReadIdentity(cfg, log)
	if err != nil {
		return nil, err
	}
	defer identity.Tokens.Close()
	f.Claims = identity.Tokens.Claims()
	sources, err := gateway.OpenSources(c.Context(), cfg, router.Options{Schema: after.Schema(), Logger: log})
	if err != nil {
		return nil, err
	} else if sources == nil {
		return nil, errors.New("there is no data to compare the policies on: give --entities, --loader-url or `sources`")
	}
	defer sources.Close()
	newer, err := engine.New(after, sources, gateway.EngineOptions(cfg))
	if err != nil {
		return nil, err
	}
	older, err := newer.With(before)
	if err != nil {
		return nil, fmt.Errorf("the policies to compare with: %w", err)
	}
	if isTerminal(c.ErrOrStderr()) {
		bar := startProgressBar(c.ErrOrStderr(), f.Budget)
		defer bar.stop()
		f.Progress = bar.set
	}
	return impact.Compare(c.Context(), older, newer, f.Options)
}
