package facts

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Source answers questions about entities. It is safe for concurrent use.
type Source interface {
	// Fetch returns an Entity that Answers each need, in any order. An entity that does not exist is returned as Absent.
	// Fetch may add entities that it read ahead, and may return several for one uid, which the caller merges.
	// It neither changes nor keeps the query. A failure must be an error, never an absent entity.
	Fetch(ctx context.Context, query *Query) ([]*Entity, error)
}

// Query holds the needs of one round of a request, or of several requests' rounds that were merged.
type Query struct {
	Schema *schema.Schema
	Needs  []Need // one for each uid
	// Strict says that a mismatch fails the request, so a cache must not keep it.
	Strict bool
	// ForCache says that the answer goes into a cache. A source may then return a small set whole instead of probing it,
	// since the whole set serves more requests.
	ForCache bool
	// Reload says that a cache is loading entities again, and is likely to hold those that they lead to.
	// Reading ahead would then be wasted.
	Reload bool
	// OnCacheHit, if set, is called for each need that a cache answered, before Fetch returns and on its goroutine.
	OnCacheHit func(types.EntityUID, Tier)
}

// Need is what a round asks of one entity.
type Need struct {
	UID   types.EntityUID
	Parts *Parts // nobody changes it once it has been asked for, since a shared load may outlive the request
}

// Tier says where an entity was found.
type Tier string

// The tiers, nearest first.
const (
	FromMemory Tier = "memory"
	FromRedis  Tier = "redis"
	FromSource Tier = "source"
)

// Router is a Source that passes its work on. It may choose among several sources, or wrap a single one.
type Router interface {
	// Route returns the Source beneath it that answers for the type, or nil if none does.
	Route(types.EntityType) Source
}

// Find follows Route from the source toward the one that answers for the type, and returns the first Source that is a T.
func Find[T any](source Source, name types.EntityType) (T, bool) {
	for {
		found, is := source.(T)
		router, routes := source.(Router)
		if is || !routes {
			return found, is
		}
		source = router.Route(name)
	}
}

// OnDemand marks a Source whose answers are costly. It is asked only for parts that evaluation has reached,
// never for those behind a guard whose value is not known yet.
type OnDemand interface {
	OnDemand()
}

// Cancellable is a Source that knows whether its Fetch returns as soon as its context ends. A user's loader may not.
type Cancellable interface {
	Cancellable() bool
}

// Snapshotter is a Source that can answer all the rounds of one request from one state of its data.
type Snapshotter interface {
	// Snapshot does no I/O. The Source it returns serves one round at a time, until release is called.
	Snapshot() (view Source, release func())
}

// ErrRestart says that a snapshot has moved to a new state of the data, so its earlier answers must not be used.
// A SQL source returns it when it answered the first round without a transaction, and a second round needs one.
// The request drops what it has loaded and asks the same snapshot again.
var ErrRestart = errors.New("the snapshot has to start again")

// Cache is a Source that keeps the answers of another.
type Cache interface {
	Source
	// Peek returns what memory holds of an entity, or nil. It does no I/O.
	Peek(s *schema.Schema, uid types.EntityUID, strict bool) *Entity
	// Current reports whether a request that starts now may use the cache. If the token is not empty, the cache must have
	// seen the event that it stands for, and Current may wait briefly for that. The only error is for a malformed token.
	Current(ctx context.Context, token string) (bool, error)
	// Origin returns the Source to ask in order to bypass the cache.
	Origin() Source
}

// ActionChecker is a Source whose data may include actions. Requests take actions from the schema alone,
// so a group that only the source gives would be ignored, and so would a forbid on that group.
type ActionChecker interface {
	// UndeclaredGroup describes a group that the source puts the action in and the schema does not, or returns "".
	// If cached is set, it may answer from the data as it was last loaded.
	UndeclaredGroup(s *schema.Schema, action types.EntityUID, cached bool) string
}

// TypePart is a part of an entity type that some policy can read.
type TypePart struct {
	Type    types.EntityType
	Section Section
	Path    []types.String // for InAttrs: the attribute, then record fields; all beneath it is read
	Probed  bool           // the part is a set that is only probed
	Policy  string         // one policy that reads it
}

// Checker is a Source that can tell, before any request, that it lacks something that the policies read.
type Checker interface {
	// Serves returns every reason why the reads cannot be answered. It asks no server.
	Serves(s *schema.Schema, reads []TypePart) error
}
