package entitylog

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

const (
	consumerIdle = 30 * time.Second // before the server removes a consumer that nobody listens to
	maxBacklog   = 1 << 16          // messages that may wait; past that they are dropped, which shows as a gap
)

// consumer delivers the stream's messages to a session.
type consumer struct {
	name         string
	host         string // the name of the cluster's server that runs it
	server       string // the id of the server that this gateway was connected to
	began        time.Time
	subscription *nats.Subscription
	messages     chan *nats.Msg
}

// subscribe gives the session a consumer that starts after the last message applied.
func (s *session) subscribe(ctx context.Context, server string, timeout time.Duration) (err error) {
	c := &consumer{server: server, began: time.Now(), messages: make(chan *nats.Msg, maxBacklog)}
	if c.subscription, err = s.conn.NATS.ChanSubscribe(s.conn.NATS.NewInbox(), c.messages); err != nil {
		return err
	}
	// The consumer has no filter, so that every jump in the sequence is a loss.
	config := jetstream.ConsumerConfig{
		DeliverSubject: c.subscription.Subject,
		DeliverPolicy:  jetstream.DeliverByStartSequencePolicy, OptStartSeq: s.at.Seq + 1,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1,
		MaxAckPending:     -1, // Left at 0 it takes the stream's limit, which a consumer without acks may not have.
		InactiveThreshold: min(consumerIdle, cmp.Or(s.stream.CachedInfo().Config.ConsumerLimits.InactiveThreshold, consumerIdle)),
	}
	created, err := bus.Call(ctx, s.conn, timeout, ".API.CONSUMER.CREATE.", func(ctx context.Context) (jetstream.PushConsumer, error) {
		return s.stream.CreatePushConsumer(ctx, config)
	})
	if err != nil {
		_ = c.subscription.Unsubscribe()
		return err
	}
	info := created.CachedInfo()
	if c.name = info.Name; info.Cluster != nil {
		c.host = info.Cluster.Leader
	}
	s.consumer = c
	return nil
}

// unsubscribe leaves the consumer, which the server removes after consumerIdle.
func (s *session) unsubscribe() {
	if s.consumer != nil {
		_ = s.consumer.subscription.Unsubscribe()
		s.consumer = nil
	}
}

// checkConsumer returns errRestarted if the consumer may have stopped, or may read another stream than the one it began on.
func (s *session) checkConsumer(ctx context.Context) error {
	stream, name := s.stream, s.consumer.name
	// A server that restarts makes its consumers again. Unless its id shows the restart, an unanswered request is the only sign.
	_, err := ask(ctx, s.uptimes.anyKnown(), func(ctx context.Context) (jetstream.PushConsumer, error) {
		return bus.Call(ctx, s.conn, askTimeout, ".API.CONSUMER.INFO.", func(ctx context.Context) (jetstream.PushConsumer, error) {
			return stream.PushConsumer(ctx, name)
		})
	})
	// In a cluster the consumer lives on one server, and is silent for ever if that dies while the stream goes on.
	if errors.Is(err, jetstream.ErrConsumerNotFound) || err != nil && !bus.IsDenied(err) && s.clustered(stream) {
		return errRestarted
	}
	return err
}

// serverChanged reports whether the gateway's server or the consumer's is another process than at the consumer's start,
// or most of the stream's servers have restarted since the last proof.
func (s *session) serverChanged() bool {
	server, p := s.conn.NATS.ConnectedServerId(), s.proof.Load()
	return server != s.consumer.server && server != "" ||
		s.uptimes.restarted(s.consumer.began, s.consumer.host) > 0 || s.uptimes.restarted(p.asOf, p.replicas...) > len(p.replicas)/2
}

// clustered asks the stream too, since behind a leaf node the server that this gateway talks to is not the stream's.
func (s *session) clustered(stream jetstream.Stream) bool {
	return s.conn.NATS.ConnectedClusterName() != "" || clusterOf(stream.CachedInfo()).Name != ""
}

// ask returns the first outcome of a request, within askTimeout. A cluster drops requests during an election,
// so there it repeats the request while it waits.
func ask[T any](ctx context.Context, repeat bool, request func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if !repeat {
		return request(ctx)
	}
	type outcome struct {
		value T
		err   error
	}
	first := make(chan outcome, 1)
	for {
		go func() {
			value, err := request(ctx)
			select {
			case first <- outcome{value, err}:
			default:
			}
		}()
		select {
		case o := <-first:
			return o.value, o.err
		case <-time.After(pollInterval):
		}
	}
}
