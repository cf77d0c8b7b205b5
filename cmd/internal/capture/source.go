// Package capture turns the changes that are committed in Postgres into entity events.
//
// Triggers write the entities that a transaction touches into a table, as part of that transaction. A relay deletes
// rows from that table, and commits only once their event is published. Since the relay keeps no position in the table,
// it cannot skip a transaction that commits late.
//
// Start at Source.Plan (plan.go), which works out the triggers that a mapping needs. Plan.SQL (script.go) writes them,
// Start (relay.go) runs the relays, and check.go and status.go notice when the triggers no longer fit the tables.
// Where a row does not hold the id of its entity, the relay finds it: see lookup.go.
package capture

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

const connectTimeout = 10 * time.Second

// Source is a Postgres source whose changes are captured for one namespace.
type Source struct {
	Name string
	// Schema is the Postgres schema that holds all that is installed. It needs no quotes.
	Schema string

	mapping    sqlmap.Config
	connection *pgx.ConnConfig
	pooler     bool
	// rowSecurity says that the source reads through row-level security. If not, a read that such a policy would filter fails.
	rowSecurity bool
	// otherRole says that the connection is not the source's own, so it may see other rows.
	otherRole bool
}

// Selection says which sources to capture.
type Selection struct {
	Namespace string
	Only      string // one source's name; empty for every Postgres source
	DSN       string // replaces the source's own, which may lack the rights or go through a pooler
}

// Sources picks the Postgres sources among the blocks of a configuration. It does no I/O.
func Sources(blocks map[string]yaml.Node, selection Selection) ([]*Source, error) {
	names := slices.Sorted(maps.Keys(blocks))
	if selection.Only != "" {
		if !slices.Contains(names, selection.Only) {
			return nil, fmt.Errorf("there is no source %q%s", selection.Only, suggest.Hint(selection.Only, slices.Values(names)))
		}
		names = []string{selection.Only}
	}
	var sources []*Source
	for _, name := range names {
		source, err := readBlock(name, blocks[name], selection)
		if err != nil {
			return nil, fmt.Errorf("source %q: %w", name, err)
		}
		if source != nil {
			sources = append(sources, source)
		}
	}
	switch {
	case len(sources) == 0:
		return nil, errors.New("change capture needs a source of the kind postgres under `sources`")
	case len(sources) > 1 && selection.DSN != "":
		return nil, errors.New("`capture_dsn` is for one Postgres source, and there are several: name one with `capture_source`")
	}
	return sources, nil
}

// readBlock returns nil for another kind of source. The keys that it does not need are left for the source to check.
func readBlock(name string, block yaml.Node, selection Selection) (*Source, error) {
	var head struct{ Kind string }
	if err := block.Decode(&head); err != nil || head.Kind != "postgres" {
		return nil, err
	}
	var config struct {
		DSN      string
		Entities sqlmap.Config
		Pooler   bool
	}
	if err := block.Decode(&config); err != nil {
		return nil, err
	}
	if err := config.Entities.Validate(); err != nil {
		return nil, err
	}
	source := &Source{Name: name, Schema: schemaName(selection.Namespace, name), mapping: config.Entities}
	var session map[string]string // the source's own settings
	if own, err := sqldb.PostgresConfig("dsn", config.DSN); err == nil {
		source.connection, source.pooler, session = own.ConnConfig, config.Pooler, own.ConnConfig.RuntimeParams
	} else if selection.DSN == "" {
		return nil, err
	}
	source.rowSecurity = session["row_security"] == "on"
	if selection.DSN != "" {
		other, err := sqldb.PostgresConfig("capture_dsn", selection.DSN)
		if err != nil {
			return nil, err
		}
		source.connection, source.pooler, source.otherRole = other.ConnConfig, false, true
		// A name in the mapping must mean the table that the source reads.
		if path := cmp.Or(other.ConnConfig.RuntimeParams["search_path"], session["search_path"]); path != "" {
			source.connection.RuntimeParams["search_path"] = path
		}
		// An `expr` must spell an id as it does for the source.
		for key, value := range session {
			if slices.Contains([]string{"timezone", "datestyle"}, strings.ToLower(key)) {
				maps.DeleteFunc(source.connection.RuntimeParams, func(own, _ string) bool { return strings.EqualFold(own, key) })
				source.connection.RuntimeParams[key] = value
			}
		}
	}
	return source, nil
}

var notPlain = regexp.MustCompile(`[^a-z0-9]`)

// schemaName returns a different name for each namespace and source. It is short enough that the names of the triggers,
// which begin with it, fit in Postgres's 63 bytes.
func schemaName(namespace, source string) string {
	const longest = 15
	plain := func(name string) string { return notPlain.ReplaceAllString(strings.ToLower(name), "") }
	name := fmt.Sprintf("shingle_%.*s_%.*s", longest, plain(namespace), longest, plain(source))
	if name != "shingle_"+namespace+"_"+source {
		digest := sha256.Sum256(fmt.Appendf(nil, "%q%q", namespace, source))
		name += fmt.Sprintf("_%x", digest[:4])
	}
	return name
}

// connect keeps nothing in the session, so that a pooler can serve it. notified may be nil.
func (s *Source) connect(ctx context.Context, notified pgconn.NotificationHandler) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	config := s.connection.Copy()
	config.DefaultQueryExecMode, config.OnNotification = pgx.QueryExecModeExec, notified
	delete(config.RuntimeParams, "row_security") // A pooler would refuse it. Each lookup sets it.
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "shingle capture"
	}
	return pgx.ConnectConfig(ctx, config)
}

func disconnect(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx)
}

// connected runs one job on a connection of its own.
func connected[T any](ctx context.Context, s *Source, job func(*pgx.Conn) (T, error)) (result T, err error) {
	conn, err := s.connect(ctx, nil)
	if err == nil {
		defer disconnect(conn)
		result, err = job(conn)
	}
	if err != nil {
		err = fmt.Errorf("source %q: %w", s.Name, err)
	}
	return result, err
}
