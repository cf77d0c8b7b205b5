// Package loader says how Shingle gets entities from a store.
//
// A store needs one method, that of [SimpleEntityLoader]. It may add [PartLoader], to be told which parts are wanted,
// and [Lister], to be listed. One that cannot give whole entities is an [EntityDataSource] instead.
// [Memory], [OpenFile], [OpenHTTP] and [OpenExec] are ready-made, and [Register] makes a loader a kind for shingle.yaml.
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

// PartLoader is a loader that can save work by reading less than whole entities.
// Shingle calls LoadParts where a loader has it, unless the loader embeds a PartLoader and replaces only its Load.
type PartLoader interface {
	SimpleEntityLoader
	// LoadParts is Load, but each entity only has to hold the parts that its need names.
	// A named attribute or tag that is left out is taken to be absent. Parts that were not named are ignored.
	LoadParts(ctx context.Context, needs []Need) ([]types.Entity, error)
}

// Need says which parts of an entity are wanted. With none, it asks only whether the entity exists.
type Need struct {
	UID types.EntityUID
	// Attrs names the attributes that are wanted, unless AllAttrs is set.
	Attrs    []types.String
	AllAttrs bool
	// Probes lists, for some of the sets in Attrs, the only members that matter. Such a set may be returned
	// with just those of them that it holds, which leaves it empty, not absent, if it holds none.
	Probes map[types.String][]types.Value
	// Tags names the tags that are wanted, unless AllTags is set.
	Tags    []types.String
	AllTags bool
	// Parents asks for all the direct parents.
	Parents bool
}

// Lister is a loader that can say which entities exist, so that Shingle can list those that a principal may act on.
// The types of a loader without it cannot be listed.
type Lister interface {
	// List returns the least ids of a type that are greater than after, or the least of all if after is nil:
	// at most limit of them, in byte order, which is that of Go's < on strings.
	// It may return fewer. Only an empty page says that there are no more.
	List(ctx context.Context, entityType types.EntityType, after *types.String, limit int) ([]types.String, error)
}
