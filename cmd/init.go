package cmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/sqldraft"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

type initFlags struct{ dsn, kind, schema, policies, output string }

func newInitCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "init",
		Short: "Draft shingle.yaml from a schema and a database's tables",
		Long: `Draft shingle.yaml from a schema and a database's tables.
It samples columns such as role and status to learn their values. Comments mark what is a guess (CHECK)
and what is left for you to decide (UNRESOLVED). A password is never written.`,
		Example: `  shingle init --dsn "$DATABASE_URL" --schema app.cedarschema --output shingle.yaml
  shingle init --dsn app.db --schema app.cedarschema`,
		Args: onlyFlags,
	}
	var flags initFlags
	c.Flags().StringVar(&flags.dsn, "dsn", "", "the database's connection `string`, or an SQLite file (default: $DATABASE_URL)")
	c.Flags().StringVar(&flags.kind, "kind", "", "`postgres|mysql|sqlite` (default: what the connection string looks like)")
	c.Flags().StringVarP(&flags.schema, "schema", "s", "", "the Cedar schema `file`")
	c.Flags().StringVarP(&flags.policies, "policies", "p", "", "the `file` or folder of policies to name in the draft (default: policies.cedar beside the schema)")
	c.Flags().StringVarP(&flags.output, "output", "o", "", "a new `file` to write (default: standard output)")
	c.RunE = func(c *cobra.Command, _ []string) error {
		draft, err := flags.draft(c.Context())
		if err != nil {
			return err
		}
		if flags.output == "" {
			err = printText(c, draft.Text)
		} else {
			err = writeNewFile(flags.output, draft.Text)
		}
		if err == nil {
			c.PrintErrf("The draft has %d marked CHECK and %d marked UNRESOLVED. Read it, then run `shingle check`.\n", draft.Guessed, draft.Unresolved)
		}
		return err
	}
	return c
}

func (f *initFlags) draft(ctx context.Context) (sqldraft.Draft, error) {
	f.dsn = cmp.Or(f.dsn, os.Getenv("DATABASE_URL"))
	if f.dsn == "" || f.schema == "" {
		return sqldraft.Draft{}, errors.New("give --dsn and --schema")
	}
	dialect := sqldialect.Named(cmp.Or(f.kind, kindOfDSN(f.dsn)))
	in := sqldraft.Input{
		SchemaPath:   f.relativeToOutput(f.schema),
		PoliciesPath: f.relativeToOutput(cmp.Or(f.policies, filepath.Join(filepath.Dir(f.schema), "policies.cedar"))),
	}
	if dialect == nil {
		return sqldraft.Draft{}, fmt.Errorf("--kind is %q, and must be postgres, mysql or sqlite", f.kind)
	}
	text, err := os.ReadFile(f.schema)
	if err != nil {
		return sqldraft.Draft{}, err
	}
	if in.Schema, err = schema.Parse(f.schema, text); err != nil {
		return sqldraft.Draft{}, err
	}
	if err := in.Schema.CheckNotEmpty(f.schema); err != nil {
		return sqldraft.Draft{}, err
	}
	draft, err := f.draftFrom(ctx, dialect, in)
	if errors.Is(err, sqldb.ErrPooler) {
		in.Pooler = true
		return f.draftFrom(ctx, dialect, in)
	}
	return draft, err
}

// draftFrom connects and drafts. The draft names the DSN unless that holds a secret.
func (f *initFlags) draftFrom(ctx context.Context, dialect sqldialect.Dialect, in sqldraft.Input) (sqldraft.Draft, error) {
	db, err := sqldb.Open(sqldb.Options{Dialect: dialect, DSN: f.dsn, Pooler: in.Pooler})
	if err != nil {
		return sqldraft.Draft{}, err
	}
	defer db.Close()
	switch {
	case dialect == sqldialect.SQLite && !strings.Contains(f.dsn, ":"):
		in.DSN = f.relativeToOutput(f.dsn)
	case !db.HasSecret(f.dsn):
		in.DSN = f.dsn
	}
	return sqldraft.Write(ctx, db, in)
}

func kindOfDSN(dsn string) string {
	has := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(dsn, part) })
	}
	switch {
	case has("postgres://", "postgresql://", "host=", "hostaddr=", "dbname=", "service="):
		return "postgres"
	case has("mysql://", "mariadb://", "tcp(", "unix(", "@/"):
		return "mysql"
	}
	return "sqlite"
}

// relativeToOutput makes a relative path start from the output file's folder, as the paths in shingle.yaml do.
func (f *initFlags) relativeToOutput(path string) string {
	target, targetErr := filepath.Abs(path)
	start, startErr := filepath.Abs(filepath.Dir(f.output))
	if filepath.IsAbs(path) || targetErr != nil || startErr != nil {
		return path
	}
	if relative, err := filepath.Rel(start, target); err == nil {
		return filepath.ToSlash(relative)
	}
	return target
}

func writeNewFile(name, text string) error {
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and init replaces nothing; name another file", name)
	}
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}
