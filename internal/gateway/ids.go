package gateway

import (
	"context"
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/facts"
	"github.com/shingle-authz/shingle/internal/source"
	"github.com/shingle-authz/shingle/internal/wire"
)

// ListIDs returns one page of the ids that the sources hold for a type.
func (g *Gateway) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	var lister facts.Lister
	if g.sources != nil {
		lister = facts.FindLister(source.From(g.sources), listing.Type)
	}
	if lister == nil {
		return nil, wire.Fail(engine.Unanswerable, "no source can list the entities of type `%s`", listing.Type)
	}
	ctx, cancel := context.WithTimeout(ctx, g.cfg.Timeout)
	defer cancel()
	ids, err := lister.ListIDs(ctx, listing)
	if err == nil {
		return ids, nil
	}
	code := engine.SourceFailed
	if errors.Is(err, context.DeadlineExceeded) {
		code = engine.Timeout
	}
	return nil, &engine.Error{Code: code, Err: fmt.Errorf("listing `%s`: %w", listing.Type, err)}
}
