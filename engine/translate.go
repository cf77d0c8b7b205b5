package engine

import (
	"context"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// database is an SQL source. See sqlread.Source.
type database interface {
	Mapping(*schema.Schema) *sqlmap.Mapping
	Confirm(ctx context.Context, mapping *sqlmap.Mapping, used []sqlmap.Rows, outcome error) error
	sqlfilter.Database
}

func (e *Engine) databaseOf(name types.EntityType) database {
	db, _ := facts.Find[database](e.reader.Source, name)
	return db
}

// filterInput gathers what the translator needs, with the database's mapping as it is now.
func (e *Engine) filterInput(db database, open *openQuery, query *Query) sqlfilter.Input {
	return sqlfilter.Input{
		Mapping: db.Mapping(e.reader.Schema), Type: open.name,
		Policies: open.residuals, Evaluated: open.reads, Ancestors: open.ancestors,
		Strict: !e.options.WarnOnly, DenyForbidErrors: e.options.DenyForbidErrors,
		Supplied: sqlfilter.Supplied{Entities: query.Entities, Attributes: query.Attributes},
		Elsewhere: func(name types.EntityType) string {
			if e.databaseOf(name) != db {
				return fmt.Sprintf("`%s` is not in the same database", name)
			}
			return ""
		},
	}
}

// translate returns sqlmap.ErrChanged in place of a refusal that a migration has outdated.
func translate(ctx context.Context, db database, input sqlfilter.Input) (*sqlfilter.Condition, error) {
	input.Forced = listplan.Forced(ctx)
	condition, err := sqlfilter.Translate(input)
	if err != nil {
		return nil, db.Confirm(ctx, input.Mapping, nil, &Error{Code: Unanswerable, Err: err})
	}
	return condition, nil
}
