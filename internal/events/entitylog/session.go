package entitylog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// session is one consumer of the stream. It applies messages and confirms them in one goroutine,
// so it cannot apply a newer message while it is asking where the stream ends.
type session struct {
	*Reader
	stream       jetstream.Stream
	consumer     jetstream.PushConsumer
	subscription *nats.Subscription
	messages     chan *nats.Msg

	began   time.Time
	server  string
	created time.Time
	first   uint64 // the stream's first sequence, when last asked
	at      ledger.Position
	ended   error
}

func (s *session) close() { _ = s.subscription.Unsubscribe() } // The server then removes the consumer.

// follow applies messages until the session cannot go on, and returns the reason.
func (s *session) follow(ctx context.Context) error {
	ticker := time.NewTicker(s.interval)
	defer ticker.Stop()
	err := s.confirm(ctx)
	for err == nil {
		select {
		case m := <-s.messages:
			err = s.apply(m)
		case <-ticker.C:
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
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound) || info != nil && !info.Created.Equal(s.created):
		return errRecreated
	case errors.Is(err, errRestarted) || errors.Is(err, jetstream.ErrConsumerNotFound):
		return errRestarted
	case err != nil:
		s.trouble.Report(ctx, err)
		return nil
	}
	if err := s.conn.CheckSettings(s.stream); err != nil {
		return err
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
	s.feed.Confirm(asOf)
	s.trouble.Report(ctx, nil)
	return nil
}

// streamInfo returns the stream's state. It then checks that the consumer still exists, which shows that the stream is the same one.
func (s *session) streamInfo(ctx context.Context) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	info, err := s.conn.Info(ctx, s.stream)
	if err == nil {
		// In a cluster the consumer lives on one server, and is silent for ever if that dies while the stream goes on.
		_, err = bus.Call(ctx, s.conn, askTimeout, ".API.CONSUMER.INFO.", s.consumer.Info)
		if err != nil && !bus.IsDenied(err) && s.mayBeClustered(info) {
			return info, errRestarted
		}
	}
	if server := s.conn.NATS.ConnectedServerId(); server != s.server && server != "" {
		return info, errRestarted
	}
	return info, err
}

// mayBeClustered asks the stream too, since behind a leaf node the server that this gateway talks to is not the stream's.
func (s *session) mayBeClustered(info *jetstream.StreamInfo) bool {
	return s.conn.NATS.ConnectedClusterName() != "" || info.Cluster != nil && info.Cluster.Name != ""
}

func (s *session) catchUp(ctx context.Context, to uint64) error {
	stall := time.NewTimer(stallTimeout)
	defer stall.Stop()
	for s.at.Seq < to {
		select {
		case m := <-s.messages:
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
