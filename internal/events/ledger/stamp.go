package ledger

import (
	"time"

	"github.com/cedar-policy/cedar-go/types"
)

// clockSkew is how far another gateway's clock may be ahead. It matters only for events that bypass the stream.
const clockSkew = time.Minute

// Tick counts the events that this process has applied, from anywhere. It never goes back.
type Tick uint64

// SharedStamp dates a read by its position in the stream, so that other gateways can judge it. It is stored in Redis.
type SharedStamp struct {
	Stream uint64 // the stream's identity; 0 for a gateway without NATS
	Seq    uint64 // the last message applied
	// Stored is when the stream stored that message. It tells apart two messages that were given one Seq,
	// as happens when a stream is restored from old data.
	Stored int64
	Began  int64 // Unix nanoseconds on the reader's clock
}

// Stamp dates a read. Take it before the read begins.
type Stamp struct {
	Tick   Tick
	Shared SharedStamp
}

// Stamp dates a read that is about to begin.
func (l *Ledger) Stamp() Stamp {
	s := l.state.Load()
	return Stamp{s.tick, SharedStamp{s.stream, s.at.seq, s.at.stored, time.Now().UnixNano()}}
}

// Tick returns the Tick of a read that is about to begin.
func (l *Ledger) Tick() Tick { return l.state.Load().tick }

// Older returns a Stamp for data put together from two reads that are both still Fresh.
func Older(a, b Stamp) Stamp {
	began := min(a.Shared.Began, b.Shared.Began)
	if b.Shared.Seq < a.Shared.Seq {
		a.Shared = b.Shared
	}
	a.Tick, a.Shared.Began = min(a.Tick, b.Tick), began
	return a
}

// Fresh reports whether no event has touched the entity since the tick.
func (l *Ledger) Fresh(uid types.EntityUID, since Tick) bool {
	// In this order, because a Reset forgets the entities only after it has marked everything.
	return l.entities.last(uid).tick <= since && l.TypeFresh(uid.Type, since)
}

// TypeFresh is Fresh without the events for single entities, for a cache that evicts those. It takes no lock.
func (l *Ledger) TypeFresh(name types.EntityType, since Tick) bool {
	s := l.state.Load()
	return s.lastBroadEvent <= since || s.all.tick <= since && s.types[name].tick <= since
}

// Admits reports whether data from Redis, which any gateway may have read from the source, is fresh: whether that read
// began after every event for the entity that this gateway has applied. It refuses the data in each of these cases:
//
//   - The gateway that read it had not yet applied the entity's last event.
//   - That gateway was ahead of this one, which cannot check the position until it has caught up.
//   - The read is from before this gateway started, or before a gap in the events that it received.
//   - The stream was recreated, so its identity differs.
//   - The stream was restored and used a sequence twice, so Stored differs from that of the message seen here.
//   - This gateway has published an event that the stream has not delivered back yet.
//   - An event bypassed the stream, and so has no sequence, and the read did not begin at least clockSkew after it.
func (l *Ledger) Admits(uid types.EntityUID, shared SharedStamp) bool {
	feed := l.feed.Load()
	if feed != nil && feed.undelivered.Load() != nil {
		return false
	}
	last := l.entities.last(uid) // before the state, as in Fresh
	s := l.state.Load()
	if shared.Stream != s.stream || shared.Seq > s.at.seq {
		return false
	}
	if feed != nil && (s.stream == 0 || !feed.saw(point{shared.Seq, shared.Stored})) {
		return false
	}
	last = last.join(s.all).join(s.types[uid.Type])
	return shared.Seq >= last.seq && (last.local == 0 || shared.Began > last.local+int64(clockSkew))
}
