package adapt

import (
	"context"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Fetch asks a source, and makes a panic in it an error. Every goroutine that may run a user's loader goes through it.
func Fetch(ctx context.Context, source facts.Source, query *facts.Query) (found []*facts.Entity, err error) {
	defer facts.RecoverPanic(&err)
	return source.Fetch(ctx, query)
}
