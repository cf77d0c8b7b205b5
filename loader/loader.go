// Package loader says how Shingle gets entities from a store.
package loader

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"
)

// SimpleEntityLoader is all that a store has to provide.
type SimpleEntityLoader interface {
	// Load returns those of the entities that exist, whole, with their direct parents, in any order.
	// Leaving one out says that it does not exist. If the store cannot tell, Load must return an error:
	// Cedar skips a policy that reads a missing entity, so a false absence can switch off a forbid.
	//
	// Load is called from many goroutines at once, and should give up when ctx ends.
	Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error)
}

// Func makes a function a SimpleEntityLoader.
type Func func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error)

// Load calls f.
func (f Func) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return f(ctx, uids)
}
