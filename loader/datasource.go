package loader

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/policy"
)

// EntityDataSource is an alternative to [SimpleEntityLoader] that answers one small question at a time. It suits data whose
// attributes are costly to compute, or a service that can tell whether a user is in a group but cannot list the user's groups.
// [FromDataSource] makes it a loader.
//
// Every method but Exists returns [ErrUnknownEntity] if the entity does not exist. Any error other than that and
// [ErrMissing] is a failure, and fails the request. The methods are called from many goroutines at once.
//
// It may also be a [ParentSource], a [TagSource], a [Lister] or an io.Closer.
type EntityDataSource interface {
	// Exists reports whether the entity exists.
	Exists(ctx context.Context, uid types.EntityUID) (bool, error)
	// Attr returns an attribute's value, or ErrMissing if the entity does not have it.
	Attr(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error)
	// HasAttr reports whether the entity has the attribute.
	HasAttr(ctx context.Context, uid types.EntityUID, name types.String) (bool, error)
	// Tag returns a tag's value, or ErrMissing if the entity does not have it.
	Tag(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error)
	// HasTag reports whether the entity has the tag.
	HasTag(ctx context.Context, uid types.EntityUID, name types.String) (bool, error)
	// In reports whether ancestor is a parent of the entity, or a parent's parent, and so on.
	// Shingle never calls it with two equal uids.
	In(ctx context.Context, uid, ancestor types.EntityUID) (bool, error)
}

// The errors by which an [EntityDataSource] says that something is not there. They are answers, not failures.
var (
	ErrUnknownEntity = errors.New("the entity does not exist")
	ErrMissing       = errors.New("the entity has no such attribute or tag")
)

// ParentSource is an [EntityDataSource] that can list an entity's direct parents.
// Without it, loading a whole entity fails if the schema lets its type have parents.
type ParentSource interface {
	Parents(ctx context.Context, uid types.EntityUID) ([]types.EntityUID, error)
}

// TagSource is an [EntityDataSource] that can list the names of an entity's tags.
// Without it, loading a whole entity fails if the schema lets its type have tags.
type TagSource interface {
	TagNames(ctx context.Context, uid types.EntityUID) ([]types.String, error)
}

// FromDataSource makes a data source a loader. An engine that is given the result asks the data source only for what
// evaluation reaches: in `a && b`, it asks nothing for b until a has turned out true.
// The result's Load, in contrast, asks for every attribute that the schema declares.
func FromDataSource(data EntityDataSource, s *policy.Schema) (Store, error) {
	return newStore(s, func(*schema.Schema) (facts.Source, error) { return &onDemand{honourOverrides(data)}, nil })
}
