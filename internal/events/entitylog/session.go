package entitylog

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// session reads the stream for as long as no message is lost. It applies messages and confirms them in one goroutine,
// so it cannot apply a newer message while it is asking where the stream ends.
type session struct {
	*Reader
	stream     jetstream.Stream
	consumer   *consumer // nil while it is being replaced
	uptimes    *uptimes
	proof      atomic.Pointer[proof] // the latest
	confirmNow chan struct{}

	began    time.Time
	streamID string
	created  time.Time
	group    string // the name of the stream's Raft group, if NATS tells it
	first    uint64 // the stream's first sequence, when last asked
	at       ledger.Position
	ended    error
	resumes  int // since the last confirmation
}

// run follows one consumer after another until events may have been lost, and returns the reason.
func (s *session) run(ctx context.Context) (err error) {
	var polling sync.WaitGroup
	defer polling.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if cluster := clusterOf(s.stream.CachedInfo()).Name; cluster != "" {
		stream := s.stream
		polling.Go(func() { s.pollServers(ctx, cluster) })
		polling.Go(func() { s.proveAfterStarts(ctx, stream) })
	}
	for err == nil {
		err = s.resume(ctx, s.follow(ctx))
	}
	return err
}

// follow applies messages until the consumer cannot go on, and returns the reason.
func (s *session) follow(ctx context.Context) error {
	ticker := time.NewTicker(s.interval)
	defer ticker.Stop()
	err := s.confirm(ctx)
	for err == nil {
		select {
		case m := <-s.consumer.messages:
			err = s.apply(m)
		case <-ticker.C:
			err = s.confirm(ctx)
		case <-s.confirmNow:
			err = s.confirm(ctx)
		case <-s.feed.ConfirmWanted():
			err = s.confirm(ctx)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

func (s *session) apply(m *nats.Msg) error {
	meta, err := m.Metadata()
	if err != nil { // A notice from the server, such as that the consumer was deleted.
		return errRestarted
	}
	if seq := meta.Sequence.Stream; seq <= s.at.Seq {
		return errRestarted
	} else if seq > s.at.Seq+1 {
		return fmt.Errorf("%w: %d to %d", errGap, s.at.Seq+1, seq-1)
	}
	s.at = ledger.Position{Seq: meta.Sequence.Stream, Time: meta.Timestamp}
	var event ledger.Event
	switch m.Subject {
	case s.conn.Subject(bus.Entities):
		if event, err = ledger.ParseEvent(m.Data); err != nil {
			s.log.Error("cannot read an entity event; dropping the caches", "sequence", s.at.Seq, "error", err)
			event = ledger.Event{All: true}
		}
	case s.conn.Subject(bus.Policy):
		signal(s.policyEvents)
	}
	s.feed.Apply(s.at, event)
	return nil
}

// confirm asks where the stream ends, applies the messages up to there, and tells the ledger that it is current.
// If NATS does not answer, the session goes on unconfirmed: requests soon bypass the cache, but its entries are kept.
func (s *session) confirm(ctx context.Context) error {
	asOf := time.Now()
	info, err := s.streamInfo(ctx)
	if err == nil {
		err = s.checkConsumer(ctx)
	}
	switch {
	case errors.Is(err, errRecreated) || bus.IsUnusable(err):
		return err
	case errors.Is(err, errRestarted) || s.serverChanged():
		return errRestarted
	case err != nil:
		s.trouble.Report(ctx, err)
		return nil
	}
	s.lastSequence.Store(info.State.LastSeq)
	if err := s.catchUp(ctx, info.State.LastSeq); err != nil {
		return err
	}
	if info.State.Msgs == 0 && info.State.LastSeq > 0 && info.State.FirstSeq != s.first {
		return errPurged
	}
	if last := end(info); last.Seq != s.at.Seq || !last.Time.Equal(s.at.Time) {
		return errRestarted
	}
	s.first = info.State.FirstSeq
	s.resumes = 0
	s.noteProof(asOf, info)
	s.feed.Confirm(asOf)
	s.trouble.Report(ctx, nil)
	return nil
}

func (s *session) streamInfo(ctx context.Context) (*jetstream.StreamInfo, error) {
	stream, err := s.refresh(ctx, s.stream)
	if err != nil {
		return nil, err
	}
	s.stream = stream
	return stream.CachedInfo(), nil
}

// refresh asks for the stream's state. It fails if the stream was recreated, or has got a setting that loses events.
// Any goroutine may call it.
func (s *session) refresh(ctx context.Context, before jetstream.Stream) (jetstream.Stream, error) {
	stream, err := ask(ctx, s.clustered(before), func(ctx context.Context) (jetstream.Stream, error) { return s.conn.Refresh(ctx, before) })
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, errRecreated
	} else if err != nil {
		return nil, err
	}
	info := stream.CachedInfo()
	if group := clusterOf(info).RaftGroup; !s.createdAlike(info) || group != s.group && group != "" && s.group != "" {
		return nil, errRecreated
	}
	return stream, s.conn.CheckSettings(stream)
}

// createdAlike reports whether the stream's creation time leaves it open that this is the session's stream.
// After a restart, a replica on NATS 2.9 reports when it made its own copy, which is a little later.
// Such a server names no Raft group, so the session's consumer still has to show that the stream is the same.
func (s *session) createdAlike(info *jetstream.StreamInfo) bool {
	const maxCopyDelay = 5 * time.Second
	oldReplica := info.Config.Replicas > 1 && (s.group == "" || clusterOf(info).RaftGroup == "")
	return info.Created.Equal(s.created) || oldReplica && info.Created.Sub(s.created).Abs() < maxCopyDelay
}

func (s *session) catchUp(ctx context.Context, to uint64) error {
	stall := time.NewTimer(stallTimeout)
	defer stall.Stop()
	for s.at.Seq < to {
		select {
		case m := <-s.consumer.messages:
			if err := s.apply(m); err != nil {
				return err
			}
			stall.Reset(stallTimeout)
		case <-stall.C:
			return fmt.Errorf("%w: %d did not arrive", errGap, s.at.Seq+1)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
