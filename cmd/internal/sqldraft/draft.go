// Package sqldraft drafts a shingle.yaml from a Cedar schema and a database. Start at Write.
//
// It finds each type's table (tables.go), lists the places where each attribute or parent may be (attributes.go, sets.go, parents.go),
// and writes the best one (lines.go). The names that it knows are in vocabulary.go. What it doubts stays unmapped,
// so that a policy that needs it is refused rather than misjudged.
package sqldraft

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Input is what a draft is made from, besides the database.
type Input struct {
	Schema *schema.Schema
	Pooler bool
	// These are written as they are. An empty DSN becomes ${DATABASE_URL}.
	SchemaPath, PoliciesPath, DSN string
}

// Draft is the text of a shingle.yaml, and how many of its comments ask for attention.
type Draft struct {
	Text                string
	Guessed, Unresolved int
}

type drafter struct {
	dialect sqldialect.Dialect
	schema  *schema.Schema
	// query gives no rows if it fails. A user may well see a table and not its rows, and what is not known is doubted.
	query   func(sql string, args ...any) []sqldb.Row
	answers map[string][]string

	tables      []*sqldialect.Table
	tablesNamed map[string][]*sqldialect.Table // by stem
	roleTables  []*sqldialect.Table            // such as `member_roles`
	foreignKeys map[*sqldialect.Table][]*foreignKey

	types  map[types.EntityType]*entityTable
	typeOf map[*sqldialect.Table]*entityTable
	// prefixes are the words that stand before a type's name in its table's, as auth does in `auth_user`.
	prefixes phrase
	links    map[*entityTable][]link
	found    map[search][]reference

	guessed, unresolved int
}

const header = `schema: %s
policies: %s

# Deny when a forbid cannot be checked, as when the user's row is missing. Cedar's own rule skips that forbid.
forbid_errors: deny

sources:
  app:
    kind: %s
    dsn: %s
`

// Write drafts a configuration.
func Write(ctx context.Context, db *sqldb.DB, in Input) (Draft, error) {
	d, err := newDrafter(ctx, db, in.Schema)
	if err != nil {
		return Draft{}, err
	}
	d.findEntityTables()
	dsn := "${DATABASE_URL}"
	if in.DSN != "" {
		dsn = yamlText(in.DSN)
	}
	var text strings.Builder
	fmt.Fprintf(&text, header, yamlText(in.SchemaPath), yamlText(in.PoliciesPath), d.dialect.Kind(), dsn)
	if in.Pooler {
		text.WriteString("    pooler: true\n")
	}
	text.WriteString("    entities:\n")
	for _, entity := range filter(in.Schema.Entities(), func(entity *schema.Entity) bool { return !entity.Bare() }) {
		if ctx.Err() != nil {
			break
		}
		for _, line := range d.entityLines(d.types[entity.Name]) {
			text.WriteString("      " + line + "\n")
		}
	}
	return Draft{text.String(), d.guessed, d.unresolved}, ctx.Err()
}

func newDrafter(ctx context.Context, db *sqldb.DB, s *schema.Schema) (*drafter, error) {
	tables, err := sqlcatalog.All(ctx, db)
	if err != nil {
		return nil, err
	}
	if len(tables) == 0 {
		return nil, errors.New("the database has no tables that this user can see")
	}
	d := &drafter{
		dialect: db.Dialect(), schema: s, answers: map[string][]string{},
		tables: tables, tablesNamed: map[string][]*sqldialect.Table{}, foreignKeys: map[*sqldialect.Table][]*foreignKey{},
		types: map[types.EntityType]*entityTable{}, typeOf: map[*sqldialect.Table]*entityTable{},
		links: map[*entityTable][]link{}, found: map[search][]reference{},
	}
	d.query = func(sql string, args ...any) []sqldb.Row {
		rows, _ := sqldb.Query(ctx, db, sql, args...)
		return rows
	}
	for _, table := range tables {
		name := stem(table.Name.Name)
		d.tablesNamed[name] = append(d.tablesNamed[name], table)
		if words(table.Name.Name).last() == "role" {
			d.roleTables = append(d.roleTables, table)
		}
	}
	return d, d.readForeignKeys(ctx, db)
}
