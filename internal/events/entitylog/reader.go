// Package entitylog follows the stream's entity events into a ledger, and confirms that it has missed none.
package entitylog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	defaultMaxStaleness = 5 * time.Second

	askTimeout   = 2 * time.Second
	stallTimeout = time.Second      // for a message that the stream is known to hold
	consumerIdle = 30 * time.Second // before the server removes the consumer of a gateway that is gone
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

// Tail follows the stream into a ledger, in sessions. A session is one consumer of one run of one server, without a gap.
// Nothing short of that rules out a lost event: a stream that was restored to the very message that a gateway saw last
// looks whole. So each session starts by dropping everything.
type Tail struct {
	conn     *bus.Conn
	feed     *ledger.Feed
	interval time.Duration
	log      *slog.Logger
	trouble  bus.Trouble

	policies chan struct{}
	doubts   chan struct{}
	head     atomic.Uint64
}

// New takes over the ledger, which is degraded until Run has reached NATS. A maxStaleness of 0 is the default.
func New(conn *bus.Conn, l *ledger.Ledger, maxStaleness time.Duration, log *slog.Logger) (*Tail, error) {
	if maxStaleness == 0 {
		maxStaleness = defaultMaxStaleness
	} else if maxStaleness < 50*time.Millisecond {
		return nil, fmt.Errorf("the maximum staleness must be at least 50ms, not %s", maxStaleness)
	}
	feed, err := l.Follow(maxStaleness, conn.Invalidate)
	if err != nil {
		return nil, err
	}
	return &Tail{
		conn: conn, feed: feed, interval: min(maxStaleness/5, time.Second), log: log,
		trouble:  bus.Trouble{Log: log, Failing: "cannot follow entity events; reads will bypass the caches", Recovered: "following entity events again"},
		policies: make(chan struct{}, 1), doubts: make(chan struct{}, 1),
	}, nil
}

// Policies signals that the stream has a new policy event.
func (t *Tail) Policies() <-chan struct{} { return t.policies }

// Doubts signals that the stream may have been replaced or restored.
func (t *Tail) Doubts() <-chan struct{} { return t.doubts }

// Problem says why entity events cannot be followed, or is empty.
func (t *Tail) Problem() string { return t.trouble.Cause() }

// Head returns the stream's last sequence, when it was last asked.
func (t *Tail) Head() uint64 { return t.head.Load() }

// Run returns when the context ends, and leaves the ledger degraded.
func (t *Tail) Run(ctx context.Context) {
	var previous *session
	for ctx.Err() == nil {
		s, err := t.open(ctx)
		if err != nil {
			t.trouble.Report(ctx, err)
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
func (t *Tail) announce(ctx context.Context, s, previous *session) {
	mayBeLost := s.created.Equal(previous.created) && !errors.Is(previous.ended, errGap)
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if _, err := t.conn.Invalidate(ctx, ledger.Event{All: mayBeLost}); err != nil {
		t.log.Debug("could not announce the reset", "error", err)
	}
}

// open starts a session at the end of the stream.
func (t *Tail) open(ctx context.Context) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	s := &session{Tail: t, began: time.Now(), server: t.conn.NATS.ConnectedServerId(), messages: make(chan *nats.Msg, backlog)}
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
	config := jetstream.ConsumerConfig{
		DeliverSubject: s.subscription.Subject,
		DeliverPolicy:  jetstream.DeliverByStartSequencePolicy, OptStartSeq: s.at.Seq + 1,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1,
		MaxAckPending:     -1, // Left at 0 it takes the stream's limit, which a consumer without acks may not have.
		InactiveThreshold: min(consumerIdle, cmp.Or(info.Config.ConsumerLimits.InactiveThreshold, consumerIdle)),
	}
	s.consumer, err = bus.Call(ctx, t.conn, askTimeout, ".API.CONSUMER.CREATE.", func(ctx context.Context) (jetstream.PushConsumer, error) {
		return s.stream.CreatePushConsumer(ctx, config)
	})
	if err != nil {
		s.close()
		return nil, err
	}
	t.feed.Reset(s.identity(info), s.at)
	return s, nil
}

// identity is what gateways must have in common to share reads. A lone server is part of it, so that a gateway
// that starts after a restore takes nothing that was read before. In a cluster each may be talking to another server.
func (s *session) identity(info *jetstream.StreamInfo) string {
	identity := fmt.Sprintf("%s %d", info.Config.Name, info.Created.UnixNano())
	if s.conn.NATS.ConnectedClusterName() == "" {
		identity += " " + s.server
	}
	return identity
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
