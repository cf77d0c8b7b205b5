package ledger

import (
	"context"
	"fmt"
	"strconv"
	"time"
)

// patience is how long a request with a token waits for the feed before it reads past the caches.
const patience = 100 * time.Millisecond

type confirmation struct {
	asOf     time.Time // zero if there is none
	replaced chan struct{}
}

// Confirm says that every message that the stream held at asOf has been applied.
// asOf is a time.Now from before the stream was asked for its identity and its last sequence.
func (f *Feed) Confirm(asOf time.Time) {
	f.ledger.writing.Lock()
	defer f.ledger.writing.Unlock()
	if f.ledger.state.Load().stream != 0 && asOf.After(f.confirmed.Load().asOf) {
		f.settleAwaited(asOf)
		f.setConfirmed(asOf)
	}
}

// awaited stands for the events that the stream has acknowledged, but that are not known to have come back.
type awaited struct {
	since time.Time // the latest acknowledgement
	seq   uint64    // the highest
}

// anticipate applies an event that the stream is slow to deliver. Until a later confirmation, Admits passes nothing.
func (f *Feed) anticipate(event Event, seq uint64) {
	l := f.ledger
	l.writing.Lock()
	defer l.writing.Unlock()
	if earlier := f.awaited.Load(); earlier != nil {
		seq = max(seq, earlier.seq)
	}
	f.awaited.Store(&awaited{time.Now(), seq})
	next := *l.state.Load()
	l.record(&next, event, mark{})
}

// settleAwaited needs l.writing. If the stream ends before an event that it acknowledged, it has lost that event.
func (f *Feed) settleAwaited(asOf time.Time) {
	waiting := f.awaited.Load()
	if waiting == nil || !asOf.After(waiting.since) {
		return
	}
	if next := *f.ledger.state.Load(); next.at.seq < waiting.seq {
		f.ledger.record(&next, Event{All: true}, mark{local: waiting.since.UnixNano()})
	}
	f.awaited.Store(nil)
}

// Suspend makes the ledger degraded until the next Confirm.
func (f *Feed) Suspend() {
	f.ledger.writing.Lock()
	defer f.ledger.writing.Unlock()
	f.setConfirmed(time.Time{})
}

// Demand signals that a request is waiting for a Confirm with an asOf later than the signal.
func (f *Feed) Demand() <-chan struct{} { return f.demand }

func (f *Feed) setConfirmed(asOf time.Time) {
	close(f.confirmed.Swap(&confirmation{asOf, make(chan struct{})}).replaced)
}

func (f *Feed) current() bool {
	asOf := f.confirmed.Load().asOf
	return !asOf.IsZero() && time.Since(asOf) < f.maxStaleness
}

func (f *Feed) staleness() time.Duration {
	if asOf := f.confirmed.Load().asOf; !asOf.IsZero() {
		return time.Since(asOf)
	}
	return time.Since(f.started)
}

// Current reports whether a request that starts now may use the caches. A token, unless empty, stands for an event
// that the request must see. The only error is for a malformed token.
func (l *Ledger) Current(ctx context.Context, token string) (bool, error) {
	feed := l.feed.Load()
	if token == "" {
		return feed == nil || feed.current(), nil
	}
	seq, err := strconv.ParseUint(token, 10, 64)
	if err != nil {
		return false, fmt.Errorf("%.40q is not a token: expected the decimal number that an invalidation returned", token)
	}
	if feed == nil {
		return seq > l.firstToken && seq <= l.firstToken+uint64(l.Tick()), nil
	}
	return feed.await(ctx, seq), nil
}

// await reports whether the event with this sequence has been applied. Comparing numbers is not enough:
//
//	this gateway has applied 100; the stream is recreated; a writer publishes and gets 3; a request brings 3.
//
// So it takes a confirmation that was sought after the token was in hand. Requests that wait together share one.
func (f *Feed) await(ctx context.Context, seq uint64) bool {
	if !f.current() {
		return false
	}
	arrived := time.Now()
	select {
	case f.demand <- struct{}{}:
	default:
	}
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	for {
		confirmed := f.confirmed.Load()
		if confirmed.asOf.After(arrived) {
			return seq <= f.ledger.state.Load().at.seq
		}
		select {
		case <-confirmed.replaced:
		case <-timeout.C:
			return false
		case <-ctx.Done():
			return false
		}
	}
}
