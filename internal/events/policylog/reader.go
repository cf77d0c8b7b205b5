package policylog

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

// batchBytes bounds the messages that are held at once. Within a batch, bases that are superseded are never compiled.
const batchBytes = 64 << 20

// Reader brings a State up to date with the log. It is for one goroutine.
type Reader struct {
	conn   *bus.Conn
	state  *State
	limits limits

	stream  jetstream.Stream // nil until it is found, and after a failure
	info    *jetstream.StreamInfo
	scanned uint64 // the stream has been read up to here
	last    uint64 // the last policy event that was read

	base  place           // of the base in force; zero for the files that the gateway started on
	trail map[place]entry // the base and every event since

	// A rescan reads the log from its start, to learn whether it still holds the trail.
	doubted  bool
	rescanTo uint64
	unseen   map[place]entry
	// lost says that the log no longer leads to this gateway's state, so that one that starts now would differ.
	lost bool

	due        time.Time       // when a checkpoint may be written
	superseded map[string]bool // objects of the events before the base, until they are deleted
	trimming   bus.Trouble
}

// place tells a message from all others, even in another stream or one that was restored.
type place struct {
	seq    uint64
	stored int64
}

type entry struct {
	size     int64
	object   string
	declined bool
}

// record is a message that has been read.
type record struct {
	place
	size  int
	event *event
	err   error // why it is refused
}

// NewReader returns a Reader that has read nothing yet.
func NewReader(conn *bus.Conn, state *State) *Reader {
	return &Reader{
		conn: conn, state: state, limits: defaultLimits, trail: map[place]entry{}, unseen: map[place]entry{}, superseded: map[string]bool{},
		trimming: bus.Trouble{Log: state.log, Failing: "cannot trim the stream", Recovered: "trimming the stream again"},
	}
}

// doubt says that the stream may have been replaced or restored. The next Sync finds out.
func (r *Reader) doubt() { r.stream, r.doubted = nil, true }

// Sync applies every policy event that the stream holds when it is called. After an error it can be called again.
func (r *Reader) Sync(ctx context.Context) error {
	if err := r.look(ctx); err != nil {
		return err
	}
	return r.catchUp(ctx)
}

// catchUp reads a stream that can lose events too, since what it holds is newer than what is in service, and then fails.
func (r *Reader) catchUp(ctx context.Context) error {
	for more := true; more; more = r.scanned < r.info.State.LastSeq {
		batch, upTo, err := r.read(ctx)
		if err != nil {
			return err
		}
		if err := r.apply(ctx, batch, upTo); err != nil {
			return err
		}
	}
	r.lost = r.lost || len(r.unseen) > 0
	clear(r.unseen)
	if err := r.conn.CheckSettings(r.stream); err != nil {
		r.stream = nil // The remedy may be another stream.
		return err
	}
	return nil
}

// look learns where the stream ends, and starts a rescan if it is not what it was.
func (r *Reader) look(ctx context.Context) (err error) {
	if r.stream == nil {
		r.stream, err = r.conn.Stream(ctx)
		if refused, is := errors.AsType[*bus.SettingsError](err); is {
			r.stream = refused.Stream
		} else if err != nil {
			return err
		}
	}
	info, err := r.conn.Info(ctx, r.stream, jetstream.WithSubjectFilter(r.conn.Subject("*")))
	if err != nil {
		r.stream = nil
		return err
	}
	before := r.info
	r.info = info
	if before == nil || r.doubted || !before.Created.Equal(info.Created) || info.State.LastSeq < r.scanned || r.count(bus.Policy) < len(r.trail) {
		r.rescan()
	}
	return nil
}

func (r *Reader) rescan() {
	maps.Copy(r.unseen, r.trail)
	clear(r.trail)
	r.scanned, r.last, r.rescanTo, r.doubted = 0, 0, r.info.State.LastSeq, false
	r.state.mu.Lock()
	defer r.state.mu.Unlock()
	r.advance(0)
}

func (r *Reader) count(topic bus.Topic) int { return int(r.info.State.Subjects[r.conn.Subject(topic)]) }

// read returns the next policy events, and how far it has searched for them. It starts after the last event, not where
// the last search ended: a leader that has just been elected may say "not found" too early, and that must not skip an event.
func (r *Reader) read(ctx context.Context) (batch []record, upTo uint64, err error) {
	upTo = r.last
	for size := 0; size < batchBytes && upTo < r.info.State.LastSeq; {
		m, err := r.conn.Next(ctx, r.stream, r.conn.Subject(bus.Policy), upTo+1)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return batch, r.info.State.LastSeq, nil
		} else if err != nil {
			return nil, 0, err
		}
		next := record{place: place{m.Sequence, m.Time.UnixNano()}, size: len(m.Data)}
		next.event, next.err = parseEvent(m.Data)
		batch, upTo, size = append(batch, next), m.Sequence, size+len(m.Data)
	}
	return batch, upTo, nil
}

func (r *Reader) advance(to uint64) {
	r.scanned = to
	r.state.update(func(report *Report) { report.Sequence = to })
}

// Hooks ties a running Reader to its gateway.
type Hooks struct {
	Nudges  <-chan struct{} // there is a new policy event
	Doubts  <-chan struct{} // the stream may have been replaced or restored
	Reached func()          // the stream has been found, and is about to be read
	Synced  func(error)     // a Sync has ended
}

// Run syncs whenever it is nudged and now and then besides, and keeps the log short and whole, until the context ends.
func (r *Reader) Run(ctx context.Context, hooks Hooks) {
	for {
		pause := 2 * time.Second
		err := r.look(ctx)
		if err == nil {
			hooks.Reached()
			err = r.catchUp(ctx)
		}
		hooks.Synced(err)
		if err != nil || r.upkeep(ctx) {
			pause = retryPause()
		}
		select {
		case <-hooks.Nudges:
		case <-hooks.Doubts:
			r.doubt()
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}
