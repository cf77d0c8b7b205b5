package cmd

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/manifest"
)

func newManifestCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "manifest",
		Short: "Print the data that the policies can read, or how a change alters that",
		Example: `  shingle manifest --schema app.cedarschema --policies policies.cedar
  shingle manifest --format json > manifest.json
  shingle manifest --policies policies.cedar --compare <(git show main:./policies.cedar)`,
		Args: onlyFlags,
	}
	output := bindTextFormat(c)
	var earlier config.Config
	c.Flags().StringVar(&earlier.Policies, "compare", "", "print what changed since the policies in this `file` or folder")
	c.Flags().StringVar(&earlier.Schema, "compare-schema", "", "the earlier schema `file`, if that changed too")
	c.Flags().StringVar(&earlier.Links, "compare-template-linked", "", "the earlier `file` of links, if that changed too")
	settings := config.Bind(c.Flags(), config.Bundle)
	config.BindIgnored(c.Flags(), config.Data|config.Engine)

	c.RunE = func(c *cobra.Command, _ []string) error {
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		b, err := cfg.LoadBundle()
		if err != nil {
			return err
		}
		now := manifest.Compute(b)
		if earlier.Policies+earlier.Schema+earlier.Links == "" {
			return printEither(c, output, now, now.Text)
		}
		earlier.Schema, earlier.Policies = cmp.Or(earlier.Schema, cfg.Schema), cmp.Or(earlier.Policies, cfg.Policies)
		earlier.Links, earlier.OtherInputs = cmp.Or(earlier.Links, cfg.Links), cfg.OtherInputs
		before, err := earlier.LoadBundle()
		if err != nil {
			return fmt.Errorf("the policies to compare with: %w", err)
		}
		changes := append(manifest.Changes{}, manifest.Compare(manifest.Compute(before), now)...)
		return printEither(c, output, changes, changes.String)
	}
	return c
}
