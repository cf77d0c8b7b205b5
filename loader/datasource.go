package loader

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/policy"
)

// EntityDataSource answers one small question at a time. It suits a store whose attributes are costly to compute,
// or one that knows an entity's descendants but not its ancestors.
//
// Every method but Exists returns [ErrUnknownEntity] if the entity does not exist. Any error other than that and
// [ErrMissing] is a failure, and fails the request. The methods are called from many goroutines at once.
//
// It may also be a [ParentSource], a [TagSource], a [Lister] or an io.Closer.
type EntityDataSource interface {
	Exists(ctx context.Context, uid types.EntityUID) (bool, error)
	// Attr returns an attribute's value, or ErrMissing.
	Attr(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error)
	HasAttr(ctx context.Context, uid types.EntityUID, name types.String) (bool, error)
	// Tag returns a tag's value, or ErrMissing.
	Tag(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error)
	HasTag(ctx context.Context, uid types.EntityUID, name types.String) (bool, error)
	// In reports whether ancestor is above the entity, at any distance. Shingle does not ask this of an entity and itself.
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

// FromDataSource makes a data source a loader. An engine that is given the result asks the data source
// only what evaluation reaches. Load asks for every attribute that the schema declares.
func FromDataSource(data EntityDataSource, s *policy.Schema) (Store, error) {
	return newStore(s, func(*schema.Schema) (facts.Source, error) { return &onDemand{honourOverrides(data)}, nil })
}
