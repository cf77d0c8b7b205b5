package adapt

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// userCode is a source that calls a user's methods. Those may call a cache or a built-in source that Shingle cannot see.
// So userCode implements facts.Cache and facts.Snapshotter itself, and passes "skip the cache" and the request's
// snapshots down in the context.
type userCode struct{ facts.Source }

func (u *userCode) Route(types.EntityType) facts.Source { return u.Source }

func (u *userCode) Peek(*schema.Schema, types.EntityUID, bool) *facts.Entity { return nil }

// Current cannot ask a hidden cache whether it has seen a token's event, so a request with a token skips that cache.
func (u *userCode) Current(_ context.Context, token string) (bool, error) { return token == "", nil }

func (u *userCode) Origin() facts.Source { return facts.Uncached(u) }

func (u *userCode) Snapshot() (facts.Source, func()) {
	view := &userSnapshot{source: u.Source}
	return view, view.snapshots.Release
}

type userSnapshot struct {
	source    facts.Source
	snapshots facts.Snapshots
}

func (v *userSnapshot) Route(types.EntityType) facts.Source { return v.source }

func (v *userSnapshot) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	found, err := v.source.Fetch(v.snapshots.Attach(ctx), query)
	if v.snapshots.Restarted() && err == nil {
		return nil, facts.ErrRestart
	}
	return found, err
}
