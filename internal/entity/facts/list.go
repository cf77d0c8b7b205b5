package facts

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Listing asks for one page of the ids of a type.
type Listing struct {
	Schema *schema.Schema
	Type   types.EntityType
	After  *types.String // nil for the first page, since "" is an id
	Limit  int           // at least 1
	// WarnOnly says that a mismatch does not fail the request.
	WarnOnly bool
}

// Lister is a Source that may be able to say which entities exist.
type Lister interface {
	// Lists reports whether the type can be listed. It does no I/O.
	Lists(types.EntityType) bool
	// ListIDs returns the first ids after After, in byte order. Fewer than Limit means that there are no more.
	ListIDs(ctx context.Context, listing Listing) ([]types.String, error)
}

// FindLister returns the source, or one beneath it, that can list the type. It returns nil if there is none.
func FindLister(source Source, name types.EntityType) Lister {
	if lister, found := Find[Lister](source, name); found && lister.Lists(name) {
		return lister
	}
	return nil
}
