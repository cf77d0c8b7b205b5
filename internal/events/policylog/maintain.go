package policylog

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

// limits say when a gateway writes a checkpoint or purges the stream. Any gateway may do so, and two at once do no harm.
type limits struct {
	events   int    // since the base, before a checkpoint
	bytes    int64  // since the base, before a checkpoint
	distance uint64 // from the base to the stream's end: servers track each deleted message between the two
	obsolete int    // policy events before the base, before they are purged
	entities int    // entity events, before the older half is purged

	entityBytes uint64        // in the stream, before the older half of the entity events is purged
	objectGrace time.Duration // how long a new object is kept although no event names it yet
}

var defaultLimits = limits{
	events: 1000, bytes: 32 << 20, distance: 1_000_000, obsolete: 8, entities: 20_000, entityBytes: 256 << 20, objectGrace: time.Minute,
}

// retryPause is random, so that one gateway of many goes first.
func retryPause() time.Duration { return 100*time.Millisecond + rand.N(400*time.Millisecond) }

// maintain purges old events, and writes a checkpoint if one is needed. It runs after the Reader has caught up,
// and reports whether it should run again soon.
func (r *Reader) maintain(ctx context.Context) bool {
	r.trimming.Report(ctx, errors.Join(
		r.purgeOlderHalf(ctx, bus.Entities),
		r.purgeOlderHalf(ctx, bus.Status), r.purgeOlderHalf(ctx, bus.Bundle), // A stream with a wildcard subject stores these requests too.
		r.purgePolicies(ctx)))
	r.logIncomplete = r.logIncomplete || r.baseObjectIsGone(ctx)
	if !r.needsCheckpoint() {
		r.checkpointDue = time.Time{}
		return false
	}
	if r.checkpointDue.IsZero() && !r.logIncomplete {
		r.checkpointDue = time.Now().Add(retryPause())
	}
	if time.Now().Before(r.checkpointDue) {
		return true
	}
	if err := r.writeCheckpoint(ctx); err != nil && ctx.Err() == nil {
		r.state.log.Warn("could not write a checkpoint of the policies", "error", err)
		r.checkpointDue = time.Now().Add(10 * time.Second)
	}
	return true
}

// baseObjectIsGone notices an object store that was emptied or deleted while the stream stayed.
func (r *Reader) baseObjectIsGone(ctx context.Context) bool {
	name := r.sinceBase[r.base].object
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
		return false // Without a bundle, a checkpoint would lose the link events.
	}
	var bytes int64
	thresholdFactor := 1
	for at, e := range r.sinceBase {
		if at != r.base {
			bytes += e.size
		}
		if e.localRefusal { // Other gateways may have accepted that event. Give them time to write the checkpoint first.
			thresholdFactor = 4
		}
	}
	if r.logIncomplete && thresholdFactor == 1 && r.state.logTime != (logTime{}) {
		return true
	}
	far := len(r.sinceBase) > 0 && r.scanned-r.oldest() > uint64(thresholdFactor)*r.limits.distance
	// In a stream with limits, the checkpoint must come while there is still room for it.
	config := r.info.Config
	return far || int64(len(r.sinceBase)) > int64(thresholdFactor)*capThreshold(int64(r.limits.events), config.MaxMsgs) ||
		bytes > int64(thresholdFactor)*capThreshold(r.limits.bytes, config.MaxBytes)
}

// capThreshold lowers a threshold to an eighth of a stream's limit, if it has one.
func capThreshold(threshold, limit int64) int64 {
	if limit <= 0 {
		return threshold
	}
	return min(threshold, limit/8+1)
}

func (r *Reader) oldest() uint64 {
	oldest := r.scanned
	for at := range r.sinceBase {
		oldest = min(oldest, at.seq)
	}
	return oldest
}

// writeCheckpoint publishes the state as a new base, unless another policy event has been stored since the log was read.
func (r *Reader) writeCheckpoint(ctx context.Context) error {
	data, err := message(ctx, r.conn, r.state.checkpoint())
	if err != nil {
		return err
	}
	seq, err := r.conn.Publish(ctx, bus.Policy, data, jetstream.WithExpectLastSequencePerSubject(r.last))
	if answer, is := errors.AsType[*jetstream.APIError](err); is && answer.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence {
		r.checkpointDue = time.Now().Add(retryPause())
		return nil
	}
	if err == nil && r.logIncomplete {
		r.state.log.Warn("NATS had lost policy events; restated the policies in service", "sequence", seq)
	}
	return err
}

func (s *State) checkpoint() *event {
	s.mu.Lock()
	defer s.mu.Unlock()
	reached := s.logTime
	if !s.Report().FromNATS {
		return &event{kind: readFiles, checkpoint: &reached, changes: s.changes()}
	}
	e := wholeEvent(s.current())
	e.checkpoint, e.version = &reached, s.current().Version()
	return e
}

// purgePolicies removes what the base has superseded.
func (r *Reader) purgePolicies(ctx context.Context) error {
	obsolete := r.count(bus.Policy) - len(r.sinceBase)
	far := r.scanned-r.info.State.FirstSeq > r.limits.distance
	if _, held := r.sinceBase[r.base]; !held || r.logIncomplete || obsolete <= 0 || obsolete < r.limits.obsolete && !far && !r.isShortOfRoom(ctx) {
		return nil
	}
	// A sequence means nothing in a stream that has been replaced since the Sync.
	if m, err := r.conn.Next(ctx, r.stream, r.conn.Subject(bus.Policy), r.base.seq); err != nil || m.Time.UnixNano() != r.base.stored {
		r.requestRescan()
		return nil //nolint:nilerr // Another gateway may have purged it, and the next Sync finds out.
	}
	if err := r.conn.Purge(ctx, r.stream, r.conn.Subject(bus.Policy), jetstream.WithPurgeSequence(r.base.seq)); err != nil {
		return err
	}
	return r.deleteObjects(ctx)
}

// isShortOfRoom reports whether superseded events and objects could leave no room for the next bundle.
func (r *Reader) isShortOfRoom(ctx context.Context) bool {
	if r.isNearLimit() || len(r.superseded) == 0 {
		return r.isNearLimit()
	}
	store, err := r.conn.Objects(ctx)
	return err == nil && store.Limited()
}

// isNearLimit reports whether the stream has passed a quarter of a limit of its own.
func (r *Reader) isNearLimit() bool {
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
	for _, e := range r.sinceBase {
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
	if count > r.limits.entities || count >= 100 && r.info.State.Bytes > r.limits.entityBytes || count >= 2 && r.isNearLimit() {
		return r.conn.Purge(ctx, r.stream, r.conn.Subject(topic), jetstream.WithPurgeKeep(uint64(count/2)))
	}
	return nil
}
