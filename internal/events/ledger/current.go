package ledger

import (
	"context"
	"fmt"
	"strconv"
	"time"
)

// maxTokenWait is how long a request with a token waits for its event to arrive. After that it bypasses the cache.
const maxTokenWait = 100 * time.Millisecond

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
		f.resolveUndelivered(asOf)
		f.setConfirmed(asOf)
	}
}

// undelivered describes this gateway's own events that the stream has acknowledged, but may not have delivered back yet.
type undelivered struct {
	since time.Time // the latest acknowledgement
	seq   uint64    // the highest
}

// applyEarly applies an event that this gateway has published and the stream is slow to deliver.
// Until a later confirmation, Admits refuses everything.
func (f *Feed) applyEarly(event Event, seq uint64) {
	l := f.ledger
	l.writing.Lock()
	defer l.writing.Unlock()
	if earlier := f.undelivered.Load(); earlier != nil {
		seq = max(seq, earlier.seq)
	}
	f.undelivered.Store(&undelivered{time.Now(), seq})
	next := *l.state.Load()
	l.record(&next, event, mark{})
}

// resolveUndelivered ends that wait at the first confirmation after it. If the stream then ends before an event that it
// acknowledged, it has lost that event, and everything is dropped. The caller holds l.writing.
func (f *Feed) resolveUndelivered(asOf time.Time) {
	waiting := f.undelivered.Load()
	if waiting == nil || !asOf.After(waiting.since) {
		return
	}
	if next := *f.ledger.state.Load(); next.at.seq < waiting.seq {
		f.ledger.record(&next, Event{All: true}, mark{local: waiting.since.UnixNano()})
	}
	f.undelivered.Store(nil)
}

// Suspend makes the ledger degraded until the next Confirm.
func (f *Feed) Suspend() {
	f.ledger.writing.Lock()
	defer f.ledger.writing.Unlock()
	f.setConfirmed(time.Time{})
}

// ConfirmWanted signals that a request is waiting for a Confirm whose asOf is later than the signal.
func (f *Feed) ConfirmWanted() <-chan struct{} { return f.confirmWanted }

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
// So await waits for a confirmation that began after the request arrived. Requests that wait together share one.
func (f *Feed) await(ctx context.Context, seq uint64) bool {
	if !f.current() {
		return false
	}
	arrived := time.Now()
	select {
	case f.confirmWanted <- struct{}{}:
	default:
	}
	timeout := time.NewTimer(maxTokenWait)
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
