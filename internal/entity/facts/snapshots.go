package facts

import (
	"context"
	"errors"
	"sync"
)

// maxAttempts bounds the attempts of one load. A snapshot needs one restart to go from a single statement to a transaction.
const maxAttempts = 4

// Snapshots lets a request keep one snapshot of each built-in source that a user's loader wraps.
// It travels through the user's code in the context. The zero value is ready.
type Snapshots struct {
	mutex     sync.Mutex // held during a fetch, since a snapshot serves one at a time
	views     map[Snapshotter]Source
	releases  []func()
	restarted bool
	released  bool
}

type snapshotsKey struct{}

// Attach returns a context in which LoadWhole reads from the snapshots.
func (s *Snapshots) Attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, snapshotsKey{}, s)
}

// Restarted reports whether a snapshot has started again since the last call, so that its earlier answers must be dropped.
func (s *Snapshots) Restarted() bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	restarted := s.restarted
	s.restarted = false
	return restarted
}

// Release ends the snapshots. A load that outlives the request then reads without one.
func (s *Snapshots) Release() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.released = true
	for _, release := range s.releases {
		release()
	}
}

// fetchInSnapshot asks the source, within its snapshot if the context has Snapshots.
// It never returns ErrRestart to the user's code, which might swallow it.
func fetchInSnapshot(ctx context.Context, source Source, query *Query) ([]*Entity, error) {
	s, attached := ctx.Value(snapshotsKey{}).(*Snapshots)
	snapshotter, can := source.(Snapshotter)
	if !attached || !can {
		return source.Fetch(ctx, query)
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.released {
		return source.Fetch(ctx, query)
	}
	view := s.viewOf(snapshotter)
	for range maxAttempts {
		if found, err := view.Fetch(ctx, query); !errors.Is(err, ErrRestart) {
			return found, err
		}
		s.restarted = true
	}
	return nil, errors.New("the source's snapshot keeps starting again")
}

func (s *Snapshots) viewOf(source Snapshotter) Source {
	if s.views[source] == nil {
		if s.views == nil {
			s.views = map[Snapshotter]Source{}
		}
		view, release := source.Snapshot()
		s.views[source], s.releases = view, append(s.releases, release)
	}
	return s.views[source]
}
