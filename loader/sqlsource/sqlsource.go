// Package sqlsource loads entities from an application's own tables in PostgreSQL, MySQL, MariaDB or SQLite.
//
// A [Mapping], a few lines of YAML, says which table and columns hold each entity type. No data is copied.
// An engine that is given the source reads only the columns that its policies need, tests large sets for members
// through their index, and on PostgreSQL loads a whole request in one round trip.
//
// In a Go program, start with [ParseMapping] and [Open]. Importing the package also registers the kinds postgres, mysql,
// mariadb and sqlite for shingle.yaml.
package sqlsource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlcheck"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/sql/sqlread"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
	"github.com/shingle-authz/shingle/internal/text/textfile"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// Config is a source's block in shingle.yaml.
type Config struct {
	// Kind is "postgres", "mysql", "mariadb" or "sqlite".
	Kind string `yaml:"kind"`
	// DSN is the connection string, or the path of an SQLite file.
	DSN      string  `yaml:"dsn"`
	Entities Mapping `yaml:"entities"`
	// MaxConnections bounds the pool. The default is 10.
	MaxConnections int `yaml:"max_connections"`
	// StatementTimeout bounds one read, including its wait for a connection. The default is five seconds.
	StatementTimeout time.Duration `yaml:"statement_timeout"`
	// Pooler says that PostgreSQL is reached through a pooler such as PgBouncer, so that nothing may be kept in a session.
	Pooler bool `yaml:"pooler"`
}

// Mapping says which table and columns hold each entity type. It is made by [ParseMapping], or by decoding YAML.
type Mapping struct{ entities sqlmap.Config }

// ParseMapping reads the YAML that goes under `entities` in shingle.yaml.
func ParseMapping(data []byte) (Mapping, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return Mapping{}, err
	}
	documents, err := strictyaml.Documents(text)
	if err != nil {
		return Mapping{}, err
	}
	var mapping Mapping
	if len(documents) > 0 {
		if err := strictyaml.Decode(documents[0], &mapping); err != nil {
			return Mapping{}, err
		}
	}
	return mapping, mapping.entities.Validate()
}

// UnmarshalYAML implements [yaml.Unmarshaler].
func (m *Mapping) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind != yaml.MappingNode {
		return &yaml.TypeError{Errors: []string{fmt.Sprintf("line %d: expected entity types, each with its `table` and `id`", node.Line)}}
	}
	return node.Decode(&m.entities)
}

// Open connects to the database and reads the layout of the mapped tables.
func Open(ctx context.Context, config Config, s *policy.Schema) (loader.Store, error) {
	return open(ctx, config, loader.Env{Schema: s})
}

func init() {
	for _, kind := range []string{"postgres", "mysql", "mariadb", "sqlite"} {
		loader.Register(kind, func(ctx context.Context, config Config, env loader.Env) (loader.SimpleEntityLoader, error) {
			config.Kind = kind
			return open(ctx, config, env)
		})
	}
}

func open(ctx context.Context, config Config, env loader.Env) (loader.Store, error) {
	dialect := sqldialect.Named(config.Kind)
	switch {
	case dialect == nil:
		return nil, fmt.Errorf("the kind is %q, and must be postgres, mysql, mariadb or sqlite", config.Kind)
	case env.Schema == nil:
		return nil, errors.New("entities are read with a schema, and none was given")
	case config.MaxConnections < 0 || config.StatementTimeout < 0:
		return nil, errors.New("`max_connections` and `statement_timeout` cannot be negative")
	case config.Pooler && dialect != sqldialect.Postgres:
		return nil, errors.New("`pooler` is for the kind postgres")
	}
	reader, err := sqlread.Open(ctx, sqldb.Options{
		Dialect: dialect, DSN: config.DSN, Dir: env.Dir,
		MaxConnections: config.MaxConnections, Timeout: config.StatementTimeout, Pooler: config.Pooler,
	}, config.Entities.entities)
	if err != nil {
		return nil, err
	}
	opened := &source{reader, (*schema.Schema)(env.Schema)}
	mapping := reader.Mapping(opened.schema)
	if err := mapping.Err(); err != nil {
		return nil, errors.Join(err, reader.Close())
	}
	for _, finding := range sqlcheck.Layout(mapping) {
		cmp.Or(env.Logger, slog.Default()).Warn("the mapping does not fit the database or the schema", "cause", finding.Message)
	}
	return opened, nil
}

// source is unexported, and loader.Store does not list its method Source. Otherwise a user's type that embeds a Store and
// overrides Load would inherit Source, and the engine would use that and bypass the new Load.
type source struct {
	reader *sqlread.Source
	schema *schema.Schema
}

func (s *source) Source() facts.Source { return s.reader }
func (s *source) Close() error         { return s.reader.Close() }

func (s *source) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return facts.LoadWhole(ctx, s.reader, s.schema, uids)
}

func (s *source) List(ctx context.Context, name types.EntityType, after *types.String, limit int) ([]types.String, error) {
	if limit <= 0 {
		return nil, nil
	}
	return s.reader.ListIDs(ctx, facts.Listing{Schema: s.schema, Type: name, After: after, Limit: limit})
}
