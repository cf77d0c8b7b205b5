package cmd

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"net"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/natsserver"
	"github.com/shingle-authz/shingle/examples/newsroom"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
)

// newDemoCommand uses only the given settings. It reads no shingle.yaml and no variables, which may be meant for a real gateway.
func newDemoCommand(cfg *config.Config) *cobra.Command {
	c := &cobra.Command{
		Use:   "demo",
		Short: "Run the whole system on a built-in example, with nothing else installed",
		Long: `Run a gateway on SQLite and an embedded NATS. It shows a slice, a policy change with its impact, and a revocation,
then keeps serving. All its files are in a temporary folder, which goes when it stops.`,
		Example: "  shingle demo",
		Args:    onlyFlags,
	}
	listen := c.Flags().String("listen", "", "`address` to serve on (default: "+cfg.Listen+", or a free port if that is taken)")
	c.Flags().BoolVar(&cfg.AllowAnonymous, "allow-anonymous", false, "allow an address that is not loopback, as in a container")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if err := sqldb.RequireSQLite(); err != nil {
			return err
		}
		dir, err := os.MkdirTemp("", "shingle-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		db, err := setUpDemo(c.Context(), cfg, dir)
		if err != nil {
			return err
		}
		defer db.Close()
		run := func(address string) error {
			cfg.Listen = address
			return serve(c.Context(), cfg, cfg.Logger(c.ErrOrStderr()), c.OutOrStdout(), (&tour{cfg: cfg, db: db, out: c.OutOrStdout()}).run)
		}
		err = run(cmp.Or(*listen, cfg.Listen))
		if failed, is := errors.AsType[*net.OpError](err); is && failed.Op == "listen" && *listen == "" {
			return run("127.0.0.1:0")
		}
		return err
	}
	return c
}

// setUpDemo unpacks the example into dir, points cfg at it, and returns its database.
func setUpDemo(ctx context.Context, cfg *config.Config, dir string) (*sql.DB, error) {
	if err := os.CopyFS(dir, newsroom.Files); err != nil {
		return nil, err
	}
	cfg.Dir, cfg.Schema, cfg.Policies = dir, filepath.Join(dir, "schema.cedarschema"), filepath.Join(dir, "policies.cedar")
	cfg.NATS, cfg.NATSDir, cfg.LogLevel = natsserver.EmbeddedURL, filepath.Join(dir, "nats"), "warn"
	cfg.ForbidErrors = "deny"
	database := filepath.Join(dir, "newsroom.db")
	var err error
	if cfg.Sources, err = demoSources(database); err != nil {
		return nil, err
	}
	statements, err := newsroom.Files.ReadFile("data.sql")
	if err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", database)
	if err != nil {
		return nil, err
	}
	// In WAL mode the tour's write does not wait for the gateway's reads.
	if _, err := db.ExecContext(ctx, "PRAGMA journal_mode = WAL;"+string(statements)); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// demoSources returns the example's mapping, on the given SQLite file.
func demoSources(database string) (*yaml.Node, error) {
	text, err := newsroom.Files.ReadFile("sql.yaml")
	if err != nil {
		return nil, err
	}
	var file struct {
		Sources map[string]*struct {
			Kind, DSN string
			Entities  yaml.Node
		}
	}
	if err := yaml.Unmarshal(text, &file); err != nil {
		return nil, err
	}
	for _, source := range file.Sources {
		source.Kind, source.DSN = "sqlite", database
	}
	var sources yaml.Node
	return &sources, sources.Encode(file.Sources)
}
