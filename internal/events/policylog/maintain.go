package policylog

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

// limits say when the stream is tidied. Any gateway may do it, and two at once do no harm.
type limits struct {
	events   int    // since the base, before a checkpoint
	bytes    int64  // since the base, before a checkpoint
	distance uint64 // from the base to the stream's end: servers track each deleted message between the two
	spare    int    // policy events before the base, before they are purged
	entities int    // entity events, before the older half is purged

	entityBytes uint64        // in the stream, before the older half of the entity events is purged
	objectGrace time.Duration // for the event of an object that has just been stored
}

var defaultLimits = limits{
	events: 1000, bytes: 32 << 20, distance: 1_000_000, spare: 8, entities: 20_000, entityBytes: 256 << 20, objectGrace: time.Minute,
}

// retryPause is random, so that one gateway of many goes first.
func retryPause() time.Duration { return 100*time.Millisecond + rand.N(400*time.Millisecond) }

// upkeep follows a Sync that succeeded. It reports whether it wants to run again soon.
func (r *Reader) upkeep(ctx context.Context) bool {
	r.trimming.Report(ctx, errors.Join(
		r.purgeOlderHalf(ctx, bus.Entities),
		r.purgeOlderHalf(ctx, bus.Status), r.purgeOlderHalf(ctx, bus.Bundle), // A stream with a wildcard stores the questions too.
		r.purgePolicies(ctx)))
	r.lost = r.lost || r.baseObjectIsGone(ctx)
	if !r.needsCheckpoint() {
		r.due = time.Time{}
		return false
	}
	if r.due.IsZero() && !r.lost {
		r.due = time.Now().Add(retryPause())
	}
	if time.Now().Before(r.due) {
		return true
	}
	if err := r.writeCheckpoint(ctx); err != nil && ctx.Err() == nil {
		r.state.log.Warn("could not write a checkpoint of the policies", "error", err)
		r.due = time.Now().Add(10 * time.Second)
	}
	return true
}

// baseObjectIsGone notices an object store that was emptied or deleted while the stream stayed.
func (r *Reader) baseObjectIsGone(ctx context.Context) bool {
	name := r.trail[r.base].object
	if name == "" {
		return false
	}
	store, err := r.conn.Objects(ctx)
	if err == nil {
		_, err = store.Info(ctx, name)
	}
	return isGone(err)
}

func (r *Reader) needsCheckpoint() bool {
	if r.state.current() == nil {
		return false // It could not restate the link events.
	}
	var bytes int64
	patience := 1
	for at, e := range r.trail {
		if at != r.base {
			bytes += e.size
		}
		if e.declined { // Other gateways may serve that event, and would have to restate it.
			patience = 4
		}
	}
	if r.lost && patience == 1 && r.state.age != (age{}) {
		return true
	}
	far := len(r.trail) > 0 && r.scanned-r.oldest() > uint64(patience)*r.limits.distance
	// In a stream with limits, the checkpoint must come while there is still room for it.
	config := r.info.Config
	return far || int64(len(r.trail)) > int64(patience)*within(int64(r.limits.events), config.MaxMsgs) ||
		bytes > int64(patience)*within(r.limits.bytes, config.MaxBytes)
}

// within lowers a threshold to an eighth of a stream's limit, if it has one.
func within(threshold, limit int64) int64 {
	if limit <= 0 {
		return threshold
	}
	return min(threshold, limit/8+1)
}

func (r *Reader) oldest() uint64 {
	oldest := r.scanned
	for at := range r.trail {
		oldest = min(oldest, at.seq)
	}
	return oldest
}

// writeCheckpoint restates the state, unless the log has moved on since it was read.
func (r *Reader) writeCheckpoint(ctx context.Context) error {
	data, err := message(ctx, r.conn, r.state.checkpoint())
	if err != nil {
		return err
	}
	seq, err := r.conn.Publish(ctx, bus.Policy, data, jetstream.WithExpectLastSequencePerSubject(r.last))
	if answer, is := errors.AsType[*jetstream.APIError](err); is && answer.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence {
		r.due = time.Now().Add(retryPause())
		return nil
	}
	if err == nil && r.lost {
		r.state.log.Warn("NATS had lost policy events; restated the policies in service", "sequence", seq)
	}
	return err
}

func (s *State) checkpoint() *event {
	s.mu.Lock()
	defer s.mu.Unlock()
	reached := s.age
	if !s.Report().FromNATS {
		return &event{kind: readFiles, checkpoint: &reached, changes: s.changes()}
	}
	e := wholeEvent(s.current())
	e.checkpoint, e.version = &reached, s.current().Version()
	return e
}

// purgePolicies removes what the base has superseded.
func (r *Reader) purgePolicies(ctx context.Context) error {
	spare := r.count(bus.Policy) - len(r.trail)
	far := r.scanned-r.info.State.FirstSeq > r.limits.distance
	if _, held := r.trail[r.base]; !held || r.lost || spare <= 0 || spare < r.limits.spare && !far && !r.isShortOfRoom(ctx) {
		return nil
	}
	// A sequence means nothing in a stream that has been replaced since the Sync.
	if m, err := r.conn.Next(ctx, r.stream, r.conn.Subject(bus.Policy), r.base.seq); err != nil || m.Time.UnixNano() != r.base.stored {
		r.doubt()
		return nil //nolint:nilerr // Another gateway may have purged it, and the next Sync finds out.
	}
	if err := r.conn.Purge(ctx, r.stream, r.conn.Subject(bus.Policy), jetstream.WithPurgeSequence(r.base.seq)); err != nil {
		return err
	}
	return r.deleteObjects(ctx)
}

// isShortOfRoom reports whether what has been superseded could keep the next bundle out.
func (r *Reader) isShortOfRoom(ctx context.Context) bool {
	if r.isCrowded() || len(r.superseded) == 0 {
		return r.isCrowded()
	}
	store, err := r.conn.Objects(ctx)
	return err == nil && store.Limited()
}

// isCrowded reports whether the stream has passed a quarter of a limit of its own.
func (r *Reader) isCrowded() bool {
	config, state := r.info.Config, r.info.State
	return config.MaxBytes > 0 && state.Bytes > uint64(config.MaxBytes/4) || config.MaxMsgs > 0 && state.Msgs > uint64(config.MaxMsgs/4)
}

func (r *Reader) deleteObjects(ctx context.Context) error {
	store, err := r.conn.Objects(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	used := map[string]bool{}
	for _, e := range r.trail {
		used[e.object] = true
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	cutoff := time.Unix(0, r.base.stored).Add(-r.limits.objectGrace)
	defer clear(r.superseded)
	return store.DeleteFunc(ctx, func(object *jetstream.ObjectInfo) bool {
		return !used[object.Name] && (r.superseded[object.Name] || object.ModTime.Before(cutoff))
	})
}

// purgeOlderHalf removes old messages of a topic. A gateway that still needs one sees the gap, and drops its caches.
func (r *Reader) purgeOlderHalf(ctx context.Context, topic bus.Topic) error {
	count := r.count(topic)
	if count > r.limits.entities || count >= 100 && r.info.State.Bytes > r.limits.entityBytes || count >= 2 && r.isCrowded() {
		return r.conn.Purge(ctx, r.stream, r.conn.Subject(topic), jetstream.WithPurgeKeep(uint64(count/2)))
	}
	return nil
}
