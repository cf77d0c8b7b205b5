package facts

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// Source answers questions about entities. It is safe for concurrent use.
type Source interface {
	// Fetch returns, in any order, an Entity that Answers each need, absent ones included. It may add
	// entities that it read ahead, and may return several for one uid, which the caller merges.
	// It changes nothing in the query and keeps nothing of it. Any failure is an error, never an absence.
	Fetch(ctx context.Context, query *Query) ([]*Entity, error)
}

// Query is one round of one request, or of several merged.
type Query struct {
	Schema *schema.Schema
	Needs  []Need // one for each uid
	// Strict says that drift fails a request, so a cache must not keep it.
	Strict bool
	// ForCache says that the answer goes into a cache, where a small set serves more requests whole than probed.
	ForCache bool
	// OnCacheHit, if set, is told of each need that a cache tier answered, before Fetch returns and on its goroutine.
	OnCacheHit func(types.EntityUID, Tier)
}

// Need is what a round asks of one entity.
type Need struct {
	UID   types.EntityUID
	Parts *Parts
}

// Tier is a place where data is found.
type Tier string

// The tiers, nearest first.
const (
	FromMemory Tier = "memory"
	FromRedis  Tier = "redis"
	FromSource Tier = "source"
)

// Router is a Source that passes its work on: one that picks among sources, or any wrapper.
type Router interface {
	// Route returns the Source beneath it that answers for the type, or nil if none does.
	Route(types.EntityType) Source
}

// Find returns the outermost Source on the way to the one that answers for the type that is a T.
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

// OnDemand is a Source whose answers cost so much that it is asked only for what evaluation has reached,
// never for what lies behind a guard that is still open.
type OnDemand interface {
	OnDemand()
}

// Snapshotter is a Source that can answer all the rounds of one request from one state of its data.
type Snapshotter interface {
	// Snapshot does no I/O. The Source it returns serves one round at a time, until release is called.
	Snapshot() (view Source, release func())
}

// ErrRestart is how a snapshot says that its earlier answers no longer belong to it: it tried to do with one
// statement, and now needs a transaction. The request forgets what it has loaded and asks the same snapshot again.
var ErrRestart = errors.New("the snapshot has to start again")

// Cache is a Source that remembers.
type Cache interface {
	Source
	// Peek returns what memory holds of an entity, or nil. It does no I/O.
	Peek(s *schema.Schema, uid types.EntityUID, strict bool) *Entity
	// Current reports whether the cache may be used by a request that starts now and must see
	// the event that the token, unless empty, stands for. It may wait briefly for that event.
	// The only error is for a malformed token.
	Current(ctx context.Context, token string) (bool, error)
	// Origin returns the Source beneath every tier.
	Origin() Source
}

// ActionChecker is a Source that may hold actions, though requests take those from the schema.
type ActionChecker interface {
	// UndeclaredGroup describes a group that the source puts the action in and the schema does not, or returns "".
	// If cached, it may answer from the data as it was last loaded.
	UndeclaredGroup(s *schema.Schema, action types.EntityUID, cached bool) string
}

// TypePart is a part of an entity type that some policy can read.
type TypePart struct {
	Type    types.EntityType
	Section Section
	Path    []types.String // for InAttrs: the attribute, then record fields; all beneath it is read
	Probed  bool           // the set there is only probed
	Policy  string         // one policy that reads it
}

// Checker is a Source that can tell beforehand that it cannot serve a policy set.
type Checker interface {
	// Serves returns every reason why the reads cannot be answered. It asks no server.
	Serves(s *schema.Schema, reads []TypePart) error
}
