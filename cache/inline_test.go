package cache

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// cancellableStore is a store whose calls wait to be let go, or for their context.
type cancellableStore struct{ *store }

func (cancellableStore) Cancellable() bool { return true }

func newCancellableRig(t *testing.T, options Options) (*rig, <-chan heldCall) {
	from, calls := &store{}, make(chan heldCall, 100)
	from.setLevel("a", 1)
	from.after = func(ctx context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
		call := heldCall{ctx, query.Needs, make(chan error, 1)}
		calls <- call
		select {
		case err := <-call.release:
			return found, err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return newRig(t, cancellableStore{from}, options), calls
}

func TestAnInlineCallIsShared(t *testing.T) {
	r, calls := newCancellableRig(t, Options{})
	first := r.begin(t.Context(), level("a"))
	call := receive(t, calls)
	joiner := r.begin(t.Context(), level("a"))
	r.awaitWaiters(2)
	call.release <- nil
	receive(t, first).wantLevel(t, 1)
	receive(t, joiner).wantLevel(t, 1)
	if stats := r.Stats(); stats.SourceCalls != 1 {
		t.Errorf("got %+v, want one call", stats)
	}
}

func TestThoseWhoJoinedAnInlineCallOutliveItsRequest(t *testing.T) {
	r, calls := newCancellableRig(t, Options{})
	ctx, leave := context.WithCancel(t.Context())
	first := r.begin(ctx, level("a"))
	receive(t, calls)
	impatient, leaveToo := context.WithCancel(t.Context())
	joiners := []<-chan outcome{r.begin(impatient, level("a")), r.begin(t.Context(), level("a")), r.begin(t.Context(), level("a"))}
	r.awaitWaiters(4)

	leave()
	if got := receive(t, first); !errors.Is(got.err, context.Canceled) {
		t.Fatalf("the request that left got %+v", got)
	}
	// They share one more call, which no request's leaving ends.
	again := receive(t, calls)
	r.awaitWaiters(3)
	leaveToo()
	if got := receive(t, joiners[0]); !errors.Is(got.err, context.Canceled) {
		t.Fatalf("the second request that left got %+v", got)
	}
	again.release <- nil
	receive(t, joiners[1]).wantLevel(t, 1)
	receive(t, joiners[2]).wantLevel(t, 1)
	if stats := r.Stats(); stats.SourceCalls != 2 || stats.SourceErrors != 0 {
		t.Errorf("got %+v, want two calls and no failure", stats)
	}
}

func TestAnInlineCallEndsAtTheLoadTimeoutAndOnClose(t *testing.T) {
	r, _ := newCancellableRig(t, Options{LoadTimeout: 20 * time.Millisecond})
	if got := r.fetch(t.Context(), level("a")); !errors.Is(got.err, r.scheduler.errTimeout) {
		t.Errorf("got %+v, want the timeout", got)
	}
	r, calls := newCancellableRig(t, Options{})
	waiting := r.begin(t.Context(), level("a"))
	receive(t, calls)
	_ = r.Close()
	if got := receive(t, waiting); !errors.Is(got.err, errClosed) {
		t.Errorf("got %+v, want errClosed", got)
	}
}
