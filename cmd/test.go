package cmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/policytest"
	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/engine"
)

func newTestCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "test",
		Short: "Run test cases against the policies",
		Long: `Run test cases against the policies. The exit status is 0 if all pass, and otherwise 1.

A file is the JSON of "cedar run-tests", or the same in YAML. A case with no entities reads the configured sources.`,
		Example: `  shingle test --tests tests
  shingle test --schema app.cedarschema --policies policies.cedar --tests tests.json --junit report.xml`,
		Args: onlyFlags,
	}
	paths := c.Flags().StringArray("tests", nil, "a `file` of test cases, or a folder of them; may be given several times")
	junit := c.Flags().String("junit", "", "also write the results to this `file` as JUnit XML")
	strict := c.Flags().Bool("strict", false, "fail a case on its warnings too")
	verbose := c.Flags().BoolP("verbose", "v", false, "also name the cases that pass")
	settings := config.Bind(c.Flags(), config.Inputs)
	c.RunE = func(c *cobra.Command, _ []string) error {
		if len(*paths) == 0 {
			return withUsage(c, errors.New("give --tests, with a file of test cases or a folder of them"))
		}
		report, err := runTests(c, settings, *paths)
		if err != nil {
			return err
		}
		if *strict {
			report.FailOnWarnings()
		}
		if err := printText(c, describeTests(&report, *verbose)); err != nil {
			return err
		}
		if *junit != "" {
			if err := writeJUnit(*junit, &report); err != nil {
				return fmt.Errorf("--junit: %w", err)
			}
		}
		if failed := report.Failed(); failed > 0 {
			return fmt.Errorf("%d of %d cases failed", failed, len(report.Results))
		}
		return nil
	}
	return c
}

// runTests opens no gateway, which would send the policies under test to a configured upstream authorizer.
func runTests(c *cobra.Command, settings *config.Binding, paths []string) (policytest.Report, error) {
	cfg, err := settings.Without(config.Data).Load() // Cases with their own entities run where no database is configured.
	if err != nil {
		return policytest.Report{}, err
	}
	suite, err := policytest.Read(paths, slices.Concat(cfg.OtherInputs, []string{cfg.Schema, cfg.Policies, cfg.Links}))
	if err != nil {
		return policytest.Report{}, err
	}
	cfg.OtherInputs = append(cfg.OtherInputs, suite.Files...)
	if err := readPipedPolicies(c, cfg, new(requestFlags)); err != nil {
		return policytest.Report{}, err
	}
	b, err := cfg.LoadBundle()
	if err != nil {
		return policytest.Report{}, err
	}
	var sources *router.Router
	defer func() {
		if sources != nil {
			_ = sources.Close() // Nothing was written to them.
		}
	}()
	options := gateway.EngineOptions(cfg)
	return policytest.Run(c.Context(), suite, b, options, func() (*engine.Engine, error) {
		withData, err := settings.Load()
		if err != nil {
			return nil, err
		}
		if sources, err = gateway.OpenSources(c.Context(), withData, router.Options{Schema: b.Schema(), Logger: cfg.Logger(c.ErrOrStderr())}); err != nil {
			return nil, err
		} else if sources == nil {
			return engine.New(b, noSource{}, options)
		}
		return engine.New(b, sources, options)
	})
}

// noSource fails a case that reads an entity. If every entity were absent instead, each case that expects a denial would pass.
type noSource struct{}

func (noSource) Load(context.Context, []types.EntityUID) ([]types.Entity, error) {
	return nil, errors.New("the case has no `entities`, and no source is configured; write `entities: []` if none should exist")
}

func writeJUnit(path string, report *policytest.Report) error {
	encoded, err := report.JUnit(describeFailedCase)
	if err != nil {
		return err
	}
	return os.WriteFile(path, encoded, 0o666) //nolint:gosec // A CI system may read it as another user.
}
