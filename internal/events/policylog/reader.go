package policylog

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

// batchBytes bounds the messages that are held in memory at once. Of the bases in one batch, only the newest valid one is compiled.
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

	base      messageID                  // of the base in force; zero for the files that the gateway started on
	sinceBase map[messageID]handledEvent // the base and every event since

	// A rescan reads the log from its start, to check that it still holds every event of sinceBase.
	// Those that it has not found yet are in unverified.
	rescanWanted bool
	rescanTo     uint64
	unverified   map[messageID]handledEvent
	// logIncomplete says that a gateway that read the log now would not reach this gateway's bundle. A checkpoint repairs that.
	logIncomplete bool

	checkpointDue time.Time       // when a checkpoint may be written
	superseded    map[string]bool // objects of the events before the base, until they are deleted
	trimming      bus.FailureLog
}

// messageID identifies a message. The sequence alone does not, because a recreated or restored stream reuses it.
type messageID struct {
	seq    uint64
	stored int64
}

// handledEvent is what the Reader remembers of an event that it has applied or refused.
type handledEvent struct {
	size         int64
	object       string
	localRefusal bool
}

// record is a message that has been read.
type record struct {
	messageID
	size  int
	event *event
	err   error // why it is refused
}

// NewReader returns a Reader that has read nothing yet.
func NewReader(conn *bus.Conn, state *State) *Reader {
	return &Reader{
		conn: conn, state: state, limits: defaultLimits, sinceBase: map[messageID]handledEvent{}, unverified: map[messageID]handledEvent{}, superseded: map[string]bool{},
		trimming: bus.FailureLog{Log: state.log, Failing: "cannot trim the stream", Recovered: "trimming the stream again"},
	}
}

// requestRescan is called when the stream may have been replaced or restored. It is then read again from its start.
func (r *Reader) requestRescan() { r.stream, r.rescanWanted = nil, true }

// Sync applies every policy event that the stream holds when it is called. After an error it can be called again.
func (r *Reader) Sync(ctx context.Context) error {
	if err := r.refreshInfo(ctx); err != nil {
		return err
	}
	return r.catchUp(ctx)
}

// catchUp applies the events up to the end of the stream. If the stream's settings can lose events, it fails,
// but only after applying them: what the stream holds is still newer than what is in service.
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
	r.logIncomplete = r.logIncomplete || len(r.unverified) > 0
	clear(r.unverified)
	if err := r.conn.CheckSettings(r.stream); err != nil {
		r.stream = nil // The remedy may be another stream.
		return err
	}
	return nil
}

// refreshInfo asks where the stream ends, and starts a rescan if the stream has been replaced or has lost events.
func (r *Reader) refreshInfo(ctx context.Context) (err error) {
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
	if before == nil || r.rescanWanted || !before.Created.Equal(info.Created) || info.State.LastSeq < r.scanned || r.count(bus.Policy) < len(r.sinceBase) {
		r.rescan()
	}
	return nil
}

func (r *Reader) rescan() {
	maps.Copy(r.unverified, r.sinceBase)
	clear(r.sinceBase)
	r.scanned, r.last, r.rescanTo, r.rescanWanted = 0, 0, r.info.State.LastSeq, false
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
		next := record{messageID: messageID{m.Sequence, m.Time.UnixNano()}, size: len(m.Data)}
		next.event, next.err = parseEvent(m.Data)
		batch, upTo, size = append(batch, next), m.Sequence, size+len(m.Data)
	}
	return batch, upTo, nil
}

func (r *Reader) advance(to uint64) {
	r.scanned = to
	r.state.update(func(report *Report) { report.Sequence = to })
}

// Hooks connects a running Reader to its gateway.
type Hooks struct {
	NewEvent      <-chan struct{} // there is a new policy event
	StreamChanged <-chan struct{} // the stream may have been replaced or restored
	Reached       func()          // the stream has been found, and is about to be read
	Synced        func(error)     // an attempt to catch up has ended
}

// Run applies policy events until the context ends: at each signal of the hooks, and every two seconds besides.
// Each time it has caught up, it maintains the stream.
func (r *Reader) Run(ctx context.Context, hooks Hooks) {
	for {
		pause := 2 * time.Second
		err := r.refreshInfo(ctx)
		if err == nil {
			hooks.Reached()
			err = r.catchUp(ctx)
		}
		hooks.Synced(err)
		if err != nil || r.maintain(ctx) {
			pause = retryPause()
		}
		select {
		case <-hooks.NewEvent:
		case <-hooks.StreamChanged:
			r.requestRescan()
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}
