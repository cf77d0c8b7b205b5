package loader

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"
)

// SimpleEntityLoader is the one interface that every loader implements.
type SimpleEntityLoader interface {
	// Load returns the entities that exist among uids, in any order, each with all its attributes, tags and direct parents.
	// Leaving one out says that it does not exist. If the loader cannot tell, it must return an error:
	// Cedar skips a policy that reads a missing entity, so a false absence can switch off a forbid.
	//
	// Load is called from many goroutines at once, and should return an error as soon as ctx ends.
	Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error)
}

// Func makes a function a SimpleEntityLoader.
type Func func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error)

// Load calls f.
func (f Func) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return f(ctx, uids)
}

// PartLoader is a loader that can save work by reading only the parts of an entity that a request needs.
//
// Shingle calls LoadParts instead of Load, with one exception. If a type embeds a PartLoader and overrides only Load,
// Shingle calls that Load, since the inherited LoadParts would bypass it.
type PartLoader interface {
	SimpleEntityLoader
	// LoadParts is like Load, but each entity has to hold only the parts that its need names.
	// If a named attribute or tag is left out, the entity is taken not to have it. Parts that were not named are ignored.
	LoadParts(ctx context.Context, needs []Need) ([]types.Entity, error)
}

// Need says which parts of one entity to load. If it names none, it asks only whether the entity exists.
type Need struct {
	UID types.EntityUID
	// Attrs names the attributes to load. If AllAttrs is set, all of them are needed instead.
	Attrs    []types.String
	AllAttrs bool
	// Probes has an entry for each attribute in Attrs that is a set and is not needed whole: only the listed members matter.
	// For `resource.viewers.contains(principal)`, Probes["viewers"] holds the principal.
	// The loader may return the whole set, or only those of the listed members that are in it.
	// If none of them is, it must return an empty set, and not leave the attribute out.
	Probes map[types.String][]types.Value
	// Tags names the tags to load. If AllTags is set, all of them are needed instead.
	Tags    []types.String
	AllTags bool
	// Parents asks for all the direct parents.
	Parents bool
}

// Lister is a loader that can say which entities exist, so that Shingle can list those that a principal may act on.
// The types of a loader without it cannot be listed.
type Lister interface {
	// List returns the next ids of a type in ascending byte order, which is the order of Go's < on strings.
	// It starts with the first id that is greater than after, or with the very first if after is nil.
	// It returns at most limit ids, and may return fewer: only an empty page says that there are no more.
	List(ctx context.Context, entityType types.EntityType, after *types.String, limit int) ([]types.String, error)
}
