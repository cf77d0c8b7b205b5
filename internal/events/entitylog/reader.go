// Package entitylog reads the entity events of the NATS stream into a ledger, and confirms that it has missed none.
//
// Start reading at Reader.Run, which opens one session after another. session.go applies the messages.
// resume.go lets a session outlast a reconnection, if proof.go shows that nothing was lost.
package entitylog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	defaultMaxStaleness = 5 * time.Second

	askTimeout   = 2 * time.Second
	stallTimeout = time.Second // for a message that the stream is known to hold
	retryPause   = 100 * time.Millisecond
)

// Why a session ends.
var (
	errGap       = errors.New("events were missed")
	errPurged    = errors.New("the stream was purged")
	errRecreated = errors.New("the stream was deleted or recreated")
	errRestarted = errors.New("the stream was restarted or restored, and may have lost events")
	errUnproven  = errors.New("the stream may have lost events")
)

// Reader reads the stream into a ledger, in sessions. A session lasts while it can show that it has got every message.
// Between two sessions events may have been lost without a trace: a stream that was restored to the very
// message that this gateway saw last looks complete. So each session starts by dropping all cached data.
type Reader struct {
	conn     *bus.Conn
	feed     *ledger.Feed
	interval time.Duration
	log      *slog.Logger
	trouble  bus.FailureLog
	nextPoll time.Time // the servers are not asked for their ids before then

	policyEvents  chan struct{}
	streamChanges chan struct{}
	lastSequence  atomic.Uint64
}

// New makes the ledger follow the stream. It is degraded until Run has reached NATS. A maxStaleness of 0 means 5 s.
func New(conn *bus.Conn, l *ledger.Ledger, maxStaleness time.Duration, log *slog.Logger) (*Reader, error) {
	if maxStaleness == 0 {
		maxStaleness = defaultMaxStaleness
	} else if maxStaleness < 50*time.Millisecond {
		return nil, fmt.Errorf("the maximum staleness must be at least 50ms, not %s", maxStaleness)
	}
	feed, err := l.Follow(maxStaleness, conn.Invalidate)
	if err != nil {
		return nil, err
	}
	return &Reader{
		conn: conn, feed: feed, interval: min(maxStaleness/5, time.Second), log: log,
		trouble:      bus.FailureLog{Log: log, Failing: "cannot follow entity events; reads will bypass the caches", Recovered: "following entity events again"},
		policyEvents: make(chan struct{}, 1), streamChanges: make(chan struct{}, 1),
	}, nil
}

// PolicyEvents signals that the stream has a new policy event.
func (r *Reader) PolicyEvents() <-chan struct{} { return r.policyEvents }

// StreamChanges signals that the stream may have been replaced or restored.
func (r *Reader) StreamChanges() <-chan struct{} { return r.streamChanges }

// Problem says why entity events cannot be followed, or is empty.
func (r *Reader) Problem() string { return r.trouble.Cause() }

// LastSequence returns the stream's last sequence, when it was last asked.
func (r *Reader) LastSequence() uint64 { return r.lastSequence.Load() }

// Run returns when the context ends, and leaves the ledger degraded.
func (r *Reader) Run(ctx context.Context) {
	var previous *session
	for ctx.Err() == nil {
		s, err := r.open(ctx)
		if err != nil {
			r.trouble.Report(ctx, err)
			sleep(ctx, retryPause)
			continue
		}
		if previous != nil {
			signal(r.streamChanges)
			r.announceReset(ctx, s, previous)
		}
		s.ended = s.run(ctx)
		r.feed.Suspend()
		s.unsubscribe()
		if ctx.Err() == nil {
			r.log.Warn("dropping the caches", "reason", s.ended, "sequence", s.at.Seq)
		}
		previous = s
		sleep(ctx, retryPause-time.Since(s.began))
	}
}

// announceReset publishes an event, because after a reset gateways share data through Redis only from the next message on.
// If events may have been lost, the event invalidates everything, since a gateway that has just started cannot notice the loss.
func (r *Reader) announceReset(ctx context.Context, s, previous *session) {
	mayBeLost := previous.createdAlike(s.stream.CachedInfo()) && !errors.Is(previous.ended, errGap)
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if _, err := r.conn.Invalidate(ctx, ledger.Event{All: mayBeLost}); err != nil {
		r.log.Debug("could not announce the reset", "error", err)
	}
}

// open starts a session at the end of the stream.
func (r *Reader) open(ctx context.Context) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	s := &session{Reader: r, began: time.Now(), uptimes: newUptimes(), confirmNow: make(chan struct{}, 1)}
	server := r.conn.NATS.ConnectedServerId()
	var err error
	if s.stream, err = r.conn.Stream(ctx); err != nil {
		return nil, err
	}
	info := s.stream.CachedInfo()
	s.created, s.group, s.first, s.at = info.Created, clusterOf(info).RaftGroup, info.State.FirstSeq, end(info)
	s.streamID = s.identity(server)
	s.proof.Store(&proof{})
	if err := s.subscribe(ctx, server, askTimeout); err != nil {
		return nil, err
	}
	r.feed.Reset(s.streamID, s.at)
	return s, nil
}

// identity names the stream. Gateways share data through Redis only if they agree on it.
//
// It includes the id of a single server, which changes at a restart, so that a gateway that starts after a restore
// uses nothing that was read before. In a cluster it cannot, since each gateway may be connected to another server.
func (s *session) identity(server string) string {
	identity := fmt.Sprintf("%s %d", s.stream.CachedInfo().Config.Name, s.created.UnixNano())
	if s.conn.NATS.ConnectedClusterName() == "" {
		identity += " " + server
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
