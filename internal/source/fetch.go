package source

import (
	"context"
	"fmt"

	"github.com/shingle-authz/shingle/internal/facts"
)

// Fetch asks a source, and makes a panic in it an error. Every goroutine that may run a user's loader goes through it.
func Fetch(ctx context.Context, source facts.Source, query *facts.Query) (found []*facts.Entity, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			found, err = nil, fmt.Errorf("the loader panicked: %v", cause)
		}
	}()
	return source.Fetch(ctx, query)
}
