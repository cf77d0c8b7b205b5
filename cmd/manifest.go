package cmd

import (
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
	earlier := bindEarlier(c, "print what changed since the policies in this `file` or folder")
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
		if !earlier.given() {
			return printEither(c, output, now, now.Text)
		}
		before, err := earlier.load(cfg)
		if err != nil {
			return err
		}
		changes := append(manifest.Changes{}, manifest.Compare(manifest.Compute(before), now)...)
		return printEither(c, output, changes, func() string {
			if before.Version() == b.Version() {
				return changes.String()
			}
			return changes.String() + "This compares only what the policies read. To see who gains or loses access, run `shingle impact` with the same flags.\n"
		})
	}
	return c
}
