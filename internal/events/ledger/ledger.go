// Package ledger records the invalidations that one gateway has seen, and judges whether cached data is older than they.
//
// A read from a source is stamped before it begins, so an invalidation that arrives during the read still makes it stale.
// A Stamp has two halves: a Tick for this process's memory, and a SharedStamp for other gateways that find the data in Redis.
//
// A new Ledger knows only its own process's invalidations. After Follow, a Feed brings it those of the NATS stream.
//
// Start reading at stamp.go, where Fresh and Admits judge a stamp. current.go decides whether the ledger is up to date.
package ledger

import (
	"context"
	"maps"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"
)

// maxTypes bounds the types whose last event is remembered. An event that would pass it counts as an event for everything.
const maxTypes = 4096

// Ledger is safe for concurrent use.
type Ledger struct {
	evict func(Event)
	// firstToken is random, so that a token of another process is not taken for one of this ledger's.
	firstToken uint64

	writing  sync.Mutex // orders events; never held by a reader
	state    atomic.Pointer[state]
	entities entityMarks
	feed     atomic.Pointer[Feed]
	events   atomic.Uint64
}

// state is what the ledger knows, apart from events for single entities. It is immutable, so readers need no lock.
type state struct {
	tick   Tick
	stream uint64
	at     point
	// lastBroadEvent is the tick of the last event for a type or for everything.
	lastBroadEvent Tick
	all            mark
	types          map[types.EntityType]mark
}

// New returns a Ledger that follows no stream. evict, unless nil, is called with each event: after Fresh has begun to
// refuse older reads, and before any new Stamp, token or confirmation includes the event.
func New(evict func(Event)) *Ledger {
	const half = 1 << 52 // Tokens stay exact in a JSON number.
	l := &Ledger{evict: evict, firstToken: half + rand.Uint64N(half/2)}
	l.entities.init(generationSize)
	l.state.Store(&state{})
	return l
}

// Invalidate publishes an event, and returns its token once it has taken effect on this gateway.
// If it cannot be published, it still takes effect here, and the error is returned.
func (l *Ledger) Invalidate(ctx context.Context, event Event) (token string, err error) {
	feed := l.feed.Load()
	if feed == nil {
		return strconv.FormatUint(l.firstToken+uint64(l.applyLocally(event)), 10), nil
	}
	seq, err := feed.publish(ctx, event)
	if err != nil {
		l.applyLocally(event)
		return "", err
	}
	if !feed.await(ctx, seq) {
		feed.applyEarly(event, seq)
	}
	return strconv.FormatUint(seq, 10), nil
}

// DropAll invalidates everything on this gateway, and publishes nothing.
func (l *Ledger) DropAll() { l.applyLocally(Event{All: true}) }

func (l *Ledger) applyLocally(event Event) Tick {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.events.Add(1)
	next := *l.state.Load()
	return l.record(&next, event, mark{local: time.Now().UnixNano()})
}

// record notes an event and makes next the state. The caller holds l.writing.
func (l *Ledger) record(next *state, event Event, m mark) Tick {
	m.tick = next.tick + 1
	if len(next.types)+len(event.Types) > maxTypes {
		event = Event{All: true}
	}
	switch {
	case event.All:
		for _, earlier := range next.types {
			m = m.join(earlier)
		}
		next.all, next.types, next.lastBroadEvent = next.all.join(m), nil, m.tick
	case len(event.Types) > 0:
		marks := make(map[types.EntityType]mark, len(next.types)+len(event.Types))
		maps.Copy(marks, next.types)
		for _, name := range event.Types {
			marks[name] = marks[name].join(m)
		}
		next.types, next.lastBroadEvent = marks, m.tick
	}
	if !event.All {
		l.entities.add(event.UIDs, m)
	}
	if l.evict != nil {
		// Fresh must refuse older reads before the eviction, or one of them could be stored just after it.
		interim := *l.state.Load()
		interim.all, interim.types, interim.lastBroadEvent = next.all, next.types, next.lastBroadEvent
		l.state.Store(&interim)
		l.evict(event)
	}
	next.tick = m.tick
	l.state.Store(next)
	return m.tick
}

// Status is a Ledger's state, for metrics and people.
type Status struct {
	Following bool          // it follows a stream
	Degraded  bool          // it may have missed events, so requests bypass the cache
	Sequence  uint64        // of the last message applied from the stream
	Staleness time.Duration // since the last confirmation, or since Follow if there has been none
	Events    uint64        // applied so far
	Resets    uint64        // times that everything was dropped because events may have been missed
}

// Status returns the present state.
func (l *Ledger) Status() Status {
	status := Status{Sequence: l.state.Load().at.seq, Events: l.events.Load()}
	if feed := l.feed.Load(); feed != nil {
		status.Following, status.Degraded = true, !feed.current()
		status.Staleness, status.Resets = feed.staleness(), feed.resets.Load()
	}
	return status
}
