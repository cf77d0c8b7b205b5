package ledger

import (
	"time"

	"github.com/cedar-policy/cedar-go/types"
)

// clockSkew is how far another gateway's clock may be ahead. It matters only for events that bypass the stream.
const clockSkew = time.Minute

// Tick counts the events that this process has applied, from anywhere. It never goes back.
type Tick uint64

// Origin dates a read for other gateways.
type Origin struct {
	Stream uint64 // the stream's identity; 0 for a gateway that works alone
	Seq    uint64 // the last message applied
	// Stored is when the stream stored that message. It tells apart two messages that were given one Seq,
	// as happens when a stream is restored from old data.
	Stored int64
	Began  int64 // Unix nanoseconds on the reader's clock
}

// Stamp dates a read. Take it before the read begins.
type Stamp struct {
	Tick   Tick
	Origin Origin
}

// Stamp dates a read that is about to begin.
func (l *Ledger) Stamp() Stamp {
	s := l.state.Load()
	return Stamp{s.tick, Origin{s.stream, s.at.seq, s.at.stored, time.Now().UnixNano()}}
}

// Tick returns the Tick of a read that is about to begin.
func (l *Ledger) Tick() Tick { return l.state.Load().tick }

// Older returns a Stamp for data put together from two reads that are both still Fresh.
func Older(a, b Stamp) Stamp {
	began := min(a.Origin.Began, b.Origin.Began)
	if b.Origin.Seq < a.Origin.Seq {
		a.Origin = b.Origin
	}
	a.Tick, a.Origin.Began = min(a.Tick, b.Tick), began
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
	return s.wide <= since || s.all.tick <= since && s.types[name].tick <= since
}

// Admits reports whether a reading of the entity by any gateway is as new as every event that this one has applied.
//
//   - A reader that was behind: its Seq is below that of the entity's last event, if it missed one.
//   - A reader that is ahead: refused until this gateway has caught up, since its history cannot be checked before.
//   - This gateway has just started, or skipped a gap: all that is older than where it began is refused.
//   - The stream was recreated: the identity differs.
//   - The stream was restored and gave a Seq out twice: Stored differs from that of the message that this gateway saw.
//   - This gateway has published an event that has not come back yet: all is refused until it has.
//   - An event that bypassed the stream has no Seq: only a read that began well after it, by the clock, passes.
func (l *Ledger) Admits(uid types.EntityUID, origin Origin) bool {
	feed := l.feed.Load()
	if feed != nil && feed.awaited.Load() != nil {
		return false
	}
	last := l.entities.last(uid) // before the state, as in Fresh
	s := l.state.Load()
	if origin.Stream != s.stream || origin.Seq > s.at.seq {
		return false
	}
	if feed != nil && (s.stream == 0 || !feed.saw(point{origin.Seq, origin.Stored})) {
		return false
	}
	last = last.join(s.all).join(s.types[uid.Type])
	return origin.Seq >= last.seq && (last.local == 0 || origin.Began > last.local+int64(clockSkew))
}
