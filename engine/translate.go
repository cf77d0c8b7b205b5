package engine

import (
	"context"
	"fmt"
	"maps"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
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
		Supplied: suppliedBy(&query.Request),
		Elsewhere: func(name types.EntityType) string {
			if e.databaseOf(name) != db {
				return fmt.Sprintf("`%s` is not in the same database", name)
			}
			return ""
		},
	}
}

func suppliedBy(request *Request) sqlfilter.Supplied {
	supplied := sqlfilter.Supplied{Entities: request.Entities, Attributes: request.Attributes}
	if request.Claims == nil {
		return supplied
	}
	claimed := (*rounds.Claims)(request.Claims).Entity()
	supplied.Claimed = claimed
	attributes := maps.Collect(request.Attributes[claimed.UID].All())
	maps.Insert(attributes, claimed.Attrs.All())
	supplied.Attributes = maps.Collect(maps.All(request.Attributes))
	supplied.Attributes[claimed.UID] = types.NewRecord(attributes)
	if len(claimed.Parents) > 0 {
		supplied.Regrouped = claimed.UID
	}
	return supplied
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
