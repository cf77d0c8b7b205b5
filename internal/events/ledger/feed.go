package ledger

import (
	"context"
	"errors"
	"hash/fnv"
	"sync/atomic"
	"time"
)

// historySize is how many of the stream's last messages a SharedStamp can be checked against.
const historySize = 1 << 18

// Position is a message of the stream.
type Position struct {
	Seq  uint64
	Time time.Time // when the stream stored it; zero if Seq is 0 or the message is gone
}

type point struct {
	seq    uint64
	stored int64
}

func (p Position) point() point {
	if p.Time.IsZero() {
		return point{seq: p.Seq}
	}
	return point{p.Seq, p.Time.UnixNano()}
}

// Publisher puts an event into the stream and returns the sequence that was acknowledged.
type Publisher func(context.Context, Event) (seq uint64, err error)

// Feed is how the reader of a stream (package entitylog) puts events into a Ledger.
type Feed struct {
	ledger       *Ledger
	publish      Publisher
	maxStaleness time.Duration
	started      time.Time
	history      []atomic.Int64 // when each message was stored, by sequence
	resets       atomic.Uint64

	confirmed     atomic.Pointer[confirmation]
	confirmWanted chan struct{}
	undelivered   atomic.Pointer[undelivered] // nil unless an event was applied ahead of the stream
}

// Follow makes the ledger follow a stream, which cannot be undone. It is degraded until the first Reset and Confirm.
func (l *Ledger) Follow(maxStaleness time.Duration, publish Publisher) (*Feed, error) {
	f := &Feed{
		ledger: l, publish: publish, maxStaleness: maxStaleness, started: time.Now(),
		history: make([]atomic.Int64, historySize), confirmWanted: make(chan struct{}, 1),
	}
	f.confirmed.Store(&confirmation{replaced: make(chan struct{})})
	if !l.feed.CompareAndSwap(nil, f) {
		return nil, errors.New("the cache already follows a stream")
	}
	return f, nil
}

// Following reports whether the ledger follows a stream.
func (l *Ledger) Following() bool { return l.feed.Load() != nil }

// Reset drops everything, and goes on after the given message of the stream with the given identity.
// The ledger is degraded until the next Confirm.
//
// After any Reset but the first, reads that are stamped with that very message are refused too. A stream that was
// restored from a backup may end there, having lost the events that made those reads stale.
// So gateways share data through Redis again only from the next message on.
func (f *Feed) Reset(stream string, at Position) {
	identity := fnv.New64a()
	_, _ = identity.Write([]byte(stream))
	f.ledger.writing.Lock()
	defer f.ledger.writing.Unlock()
	f.reset(identity.Sum64()|1, at.point())
}

func (f *Feed) reset(stream uint64, at point) {
	f.setConfirmed(time.Time{})
	l := f.ledger
	next := *l.state.Load()
	floor := mark{seq: at.seq}
	if next.stream != 0 {
		floor.seq++
		f.resets.Add(1)
	}
	// The sequences in earlier marks may belong to another stream. Only their local times still count.
	floor.local = max(next.all.local, l.entities.lastLocal())
	for _, m := range next.types {
		floor.local = max(floor.local, m.local)
	}
	// Until the new state is in place, Admits must refuse everything.
	closed := next
	closed.stream = 0
	l.state.Store(&closed)
	next.stream, next.at, next.all, next.types = stream, at, mark{}, nil
	f.history[at.seq%historySize].Store(at.stored)
	l.record(&next, Event{All: true}, floor)
	l.entities.clear()
}

// Apply applies the stream's next message. The caller passes the zero Event for a message that is no entity event,
// and must find gaps itself. A message that comes again is ignored. Another message with an old sequence is a Reset.
func (f *Feed) Apply(at Position, event Event) {
	l, p := f.ledger, at.point()
	l.writing.Lock()
	defer l.writing.Unlock()
	next := *l.state.Load()
	if p.seq <= next.at.seq {
		if !f.saw(p) {
			f.reset(next.stream, p)
		}
		return
	}
	if event.All || len(event.UIDs)+len(event.Types) > 0 {
		l.events.Add(1)
	}
	next.at = p
	f.history[p.seq%historySize].Store(p.stored)
	l.record(&next, event, mark{seq: p.seq})
}

func (f *Feed) saw(p point) bool { return f.history[p.seq%historySize].Load() == p.stored }
