package loader

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/policy"
)

// Store is a loader that this package made. If it cannot list, List returns [errors.ErrUnsupported].
//
// Load and List read with the schema that the Store was opened with. An engine that is given the Store itself,
// not a wrapper, reads with its own current schema and asks for parts.
type Store interface {
	SimpleEntityLoader
	Lister
	io.Closer
}

var errNoSchema = errors.New("entities are read with a schema, and none was given")

// store stays behind an interface so that a type that embeds one and replaces Load does not inherit Source,
// through which the engine would go around that Load.
type store struct {
	source facts.Source
	schema *schema.Schema
}

func newStore(s *policy.Schema, open func(*schema.Schema) (facts.Source, error)) (Store, error) {
	if s == nil {
		return nil, errNoSchema
	}
	source, err := open((*schema.Schema)(s))
	if err != nil {
		return nil, err
	}
	return &store{source, (*schema.Schema)(s)}, nil
}

func (s *store) Source() facts.Source { return s.source }

func (s *store) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return facts.Load(ctx, s.source, s.schema, uids)
}

func (s *store) List(ctx context.Context, entityType types.EntityType, after *types.String, limit int) ([]types.String, error) {
	lister := facts.FindLister(s.source, entityType)
	if lister == nil {
		return nil, fmt.Errorf("listing `%s`: %w", entityType, errors.ErrUnsupported)
	}
	if limit <= 0 {
		return nil, nil
	}
	return lister.ListIDs(ctx, facts.Listing{Schema: s.schema, Type: entityType, After: after, Limit: limit})
}

func (s *store) Close() error {
	if closer, is := s.source.(io.Closer); is {
		return closer.Close()
	}
	return nil
}
