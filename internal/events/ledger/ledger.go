// Package ledger keeps what one gateway knows of invalidations, and judges cached data by it.
//
// Data is dated by a Stamp taken before its read begins, so an event that lands during the read still wins.
// A Stamp has a part for this process, a Tick, and a part that other gateways can judge, an Origin.
// A Ledger works alone until Follow hands it to a Feed.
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

// mostTypes bounds the types whose last event is remembered. One more counts as an event for everything.
const mostTypes = 4096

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

// state is immutable.
type state struct {
	tick   Tick
	stream uint64
	at     point
	// wide is the tick of the last event for a type or for everything.
	wide  Tick
	all   mark
	types map[types.EntityType]mark
}

// New returns a Ledger that works alone. evict, unless nil, is called with each event after Fresh knows of it
// and before any Stamp, token or confirmation covers it.
func New(evict func(Event)) *Ledger {
	const half = 1 << 52 // Tokens stay exact in a JSON number.
	l := &Ledger{evict: evict, firstToken: half + rand.Uint64N(half/2)}
	l.entities.init(generationSize)
	l.state.Store(&state{})
	return l
}

// Invalidate announces an event, and returns its token once it has taken effect on this gateway.
// It takes effect here even if it cannot be published, which is an error.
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
		feed.anticipate(event, seq)
	}
	return strconv.FormatUint(seq, 10), nil
}

// DropAll is an event for everything that holds on this gateway alone.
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
	if len(next.types)+len(event.Types) > mostTypes {
		event = Event{All: true}
	}
	switch {
	case event.All:
		for _, earlier := range next.types {
			m = m.join(earlier)
		}
		next.all, next.types, next.wide = next.all.join(m), nil, m.tick
	case len(event.Types) > 0:
		marks := make(map[types.EntityType]mark, len(next.types)+len(event.Types))
		maps.Copy(marks, next.types)
		for _, name := range event.Types {
			marks[name] = marks[name].join(m)
		}
		next.types, next.wide = marks, m.tick
	}
	if !event.All {
		l.entities.add(event.UIDs, m)
	}
	if l.evict != nil {
		// Fresh must already refuse older reads, or one could be stored just behind the eviction.
		judging := *l.state.Load()
		judging.all, judging.types, judging.wide = next.all, next.types, next.wide
		l.state.Store(&judging)
		l.evict(event)
	}
	next.tick = m.tick
	l.state.Store(next)
	return m.tick
}

// Status is a Ledger's state, for metrics and people.
type Status struct {
	Following bool          // a feed drives it
	Degraded  bool          // it cannot confirm that it is current, so requests read past the caches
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
