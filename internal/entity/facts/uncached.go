package facts

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"
)

type uncachedKey struct{}

// SkipCaches returns a context in which every cache reads from its source.
// The flag travels in the context because nothing else reaches a cache that a user's loader calls.
func SkipCaches(ctx context.Context) context.Context {
	return context.WithValue(ctx, uncachedKey{}, true)
}

// SkipsCaches reports whether the context comes from SkipCaches.
func SkipsCaches(ctx context.Context) bool { return ctx.Value(uncachedKey{}) != nil }

// Uncached returns the source with every cache beneath it skipped.
func Uncached(source Source) Source { return &uncached{source} }

type uncached struct{ source Source }

func (u *uncached) Fetch(ctx context.Context, query *Query) ([]*Entity, error) {
	return u.source.Fetch(SkipCaches(ctx), query)
}

func (u *uncached) Route(types.EntityType) Source { return u.source }

func (u *uncached) Snapshot() (Source, func()) {
	if snapshotter, can := u.source.(Snapshotter); can {
		view, release := snapshotter.Snapshot()
		return &uncached{view}, release
	}
	return u, func() {}
}
