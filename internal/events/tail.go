package events

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/bus"
	"github.com/shingle-authz/shingle/internal/ledger"
)

const (
	// DefaultMaxStaleness is how long caches are trusted without a confirmation that no event was missed.
	DefaultMaxStaleness = 5 * time.Second

	askTimeout   = 2 * time.Second
	stallTimeout = time.Second // for a message that the stream is known to hold
	retryPause   = 100 * time.Millisecond
	backlog      = 1 << 16 // messages that may wait; past that they are dropped, which shows as a gap
)

// Why a session ends.
var (
	errGap       = errors.New("events were missed")
	errPurged    = errors.New("the stream was purged")
	errRecreated = errors.New("the stream was deleted or recreated")
	errRestarted = errors.New("the stream was restarted or restored, and may have lost events")
)

// tail follows the stream into a ledger, in sessions. A session is one consumer of one run of one server, without a gap.
// Nothing short of that rules out a lost event: a stream that was restored to the very message that a gateway saw last
// looks whole. So each session starts by dropping everything.
type tail struct {
	conn     *bus.Conn
	feed     *ledger.Feed
	interval time.Duration
	log      *slog.Logger
	trouble  trouble

	policies chan struct{} // signals a policy event
	doubts   chan struct{} // signals a new session
	head     atomic.Uint64 // the stream's last sequence, when last asked
}

func newTail(conn *bus.Conn, l *ledger.Ledger, maxStaleness time.Duration, log *slog.Logger) (*tail, error) {
	if maxStaleness == 0 {
		maxStaleness = DefaultMaxStaleness
	} else if maxStaleness < 50*time.Millisecond {
		return nil, fmt.Errorf("the maximum staleness must be at least 50ms, not %s", maxStaleness)
	}
	feed, err := l.Follow(maxStaleness, conn.Invalidate)
	if err != nil {
		return nil, err
	}
	return &tail{
		conn: conn, feed: feed, interval: min(maxStaleness/5, time.Second), log: log,
		trouble:  trouble{log: log, failing: "cannot follow entity events; reads will bypass the caches", recovered: "following entity events again"},
		policies: make(chan struct{}, 1), doubts: make(chan struct{}, 1),
	}, nil
}

// Follow drives a ledger from the stream, for a cache outside a gateway, until stop is called.
func Follow(conn *bus.Conn, l *ledger.Ledger, maxStaleness time.Duration, log *slog.Logger) (stop func(), err error) {
	t, err := newTail(conn, l, maxStaleness, log)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		t.run(ctx)
	}()
	return func() { cancel(); <-done }, nil
}

func (t *tail) run(ctx context.Context) {
	var previous *session
	for ctx.Err() == nil {
		s, err := t.open(ctx)
		if err != nil {
			t.trouble.report(ctx, t.conn.Explain(err))
			sleep(ctx, retryPause)
			continue
		}
		if previous != nil {
			signal(t.doubts)
			t.announce(ctx, s, previous)
		}
		s.ended = s.follow(ctx)
		t.feed.Suspend()
		s.close()
		if ctx.Err() == nil {
			t.log.Warn("dropping the caches", "reason", s.ended, "sequence", s.at.Seq)
		}
		previous = s
		sleep(ctx, retryPause-time.Since(s.began))
	}
}

// announce publishes an event after a reset, because gateways share reads again only from the next message on.
// If events may be lost it is one for everything: a gateway that has just started cannot know of them.
func (t *tail) announce(ctx context.Context, s, previous *session) {
	mayBeLost := s.created.Equal(previous.created) && !errors.Is(previous.ended, errGap)
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if _, err := t.conn.Invalidate(ctx, ledger.Event{All: mayBeLost}); err != nil {
		t.log.Debug("could not announce the reset", "error", err)
	}
}

// open starts a session at the end of the stream.
func (t *tail) open(ctx context.Context) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	s := &session{tail: t, began: time.Now(), server: t.conn.NATS.ConnectedServerId(), messages: make(chan *nats.Msg, backlog)}
	var err error
	if s.stream, err = t.conn.Stream(ctx); err != nil {
		return nil, err
	}
	info := s.stream.CachedInfo()
	s.created, s.first, s.at = info.Created, info.State.FirstSeq, end(info)
	if s.subscription, err = t.conn.NATS.ChanSubscribe(t.conn.NATS.NewInbox(), s.messages); err != nil {
		return nil, err
	}
	// The consumer has no filter, so that every jump in the sequence is a loss.
	s.consumer, err = s.stream.CreatePushConsumer(ctx, jetstream.ConsumerConfig{
		DeliverSubject: s.subscription.Subject,
		DeliverPolicy:  jetstream.DeliverByStartSequencePolicy, OptStartSeq: s.at.Seq + 1,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 30 * time.Second,
	})
	if err != nil {
		s.close()
		return nil, err
	}
	t.feed.Reset(fmt.Sprintf("%s %d", info.Config.Name, info.Created.UnixNano()), s.at)
	return s, nil
}

func end(info *jetstream.StreamInfo) ledger.Position {
	if info.State.LastSeq == 0 {
		return ledger.Position{}
	}
	return ledger.Position{Seq: info.State.LastSeq, Time: info.State.LastTime}
}

func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// trouble logs a lasting failure when it begins, once a minute, and when it ends.
type trouble struct {
	log                *slog.Logger
	failing, recovered string
	logged             time.Time
}

func (t *trouble) report(ctx context.Context, err error) {
	switch {
	case ctx.Err() != nil:
	case err != nil && time.Since(t.logged) > time.Minute:
		t.log.Warn(t.failing, "error", err)
		t.logged = time.Now()
	case err == nil && !t.logged.IsZero():
		t.log.Info(t.recovered)
		t.logged = time.Time{}
	}
}
