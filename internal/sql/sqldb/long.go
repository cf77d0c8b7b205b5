package sqldb

import (
	"context"
	"fmt"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/admission"
)

type longKey struct{}

// Long returns a context for statements that may run for long, such as those of a list. Together they get only
// some of a pool's connections, so that other reads never wait for them.
//
// A Tx that begins in this context counts until its End. Do not start more long work while holding one: it may wait for that Tx.
func Long(ctx context.Context) context.Context { return context.WithValue(ctx, longKey{}, true) }

// shares divides a pool between long work and the rest. Each channel holds one element for each connection in use.
type shares struct {
	long chan struct{}
	// short is nil unless the pool is meant to have one connection. Long work then gets a second.
	short chan struct{}
}

// newShares gives long work two thirds of the connections. It also returns how many the pool must be able to open.
func newShares(maxConnections int) (_ shares, poolSize int) {
	if maxConnections == 1 {
		return shares{long: make(chan struct{}, 1), short: make(chan struct{}, 1)}, 2
	}
	return shares{long: make(chan struct{}, maxConnections-1-(maxConnections-1)/3)}, maxConnections
}

// take waits until the work may have a connection. ctx must have a deadline.
// It returns the share to give back when the work ends.
func (s shares) take(ctx context.Context) (share, error) {
	from := s.short
	var tooLate <-chan time.Time
	if ctx.Value(longKey{}) != nil {
		// A long statement that started with less than a quarter of its time would probably run in vain.
		deadline, _ := ctx.Deadline()
		from, tooLate = s.long, time.After(time.Until(deadline)/4*3)
	}
	if from == nil {
		return nil, nil
	}
	select {
	case from <- struct{}{}:
		return from, nil
	case <-tooLate:
		return nil, fmt.Errorf("%w: lists and other long statements are using all %d of the connections that they may have (max_connections); try again",
			admission.ErrOverloaded, cap(from))
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// share is one of the channels of shares, or nil for work that is not counted.
type share chan struct{}

func (s share) giveBack() {
	if s != nil {
		<-s
	}
}
