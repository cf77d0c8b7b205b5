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

// Store is a built-in loader, as [OpenFile], [OpenHTTP], [OpenExec] and [FromDataSource] return it.
// Your own loader does not have to implement it. If a Store cannot list, its List returns [errors.ErrUnsupported].
//
// Load and List use the schema that the Store was opened with. An engine that is given the Store itself does not call them:
// it reads only the parts that it needs, with its own schema. If you wrap the Store in a type of your own,
// the engine calls that type's Load instead.
type Store interface {
	SimpleEntityLoader
	Lister
	io.Closer
}

var errNoSchema = errors.New("entities are read with a schema, and none was given")

// builtIn is unexported, and Store does not list its method Source. Otherwise a user's type that embeds a Store and
// overrides Load would inherit Source, and the engine would use that and bypass the new Load.
type builtIn struct {
	source facts.Source
	schema *schema.Schema
}

func newStore(s *policy.Schema, open func(*schema.Schema) (facts.Source, error)) (Store, error) {
	if s == nil {
		return nil, errNoSchema
	}
	internal := (*schema.Schema)(s)
	source, err := open(internal)
	if err != nil {
		return nil, err
	}
	return &builtIn{source, internal}, nil
}

func (b *builtIn) Source() facts.Source { return b.source }

func (b *builtIn) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return facts.LoadWhole(ctx, b.source, b.schema, uids)
}

func (b *builtIn) List(ctx context.Context, entityType types.EntityType, after *types.String, limit int) ([]types.String, error) {
	lister := facts.FindLister(b.source, entityType)
	if lister == nil {
		return nil, fmt.Errorf("listing `%s`: %w", entityType, errors.ErrUnsupported)
	}
	if limit <= 0 {
		return nil, nil
	}
	return lister.ListIDs(ctx, facts.Listing{Schema: b.schema, Type: entityType, After: after, Limit: limit})
}

func (b *builtIn) Close() error {
	if closer, is := b.source.(io.Closer); is {
		return closer.Close()
	}
	return nil
}
